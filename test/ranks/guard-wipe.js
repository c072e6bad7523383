// guard-wipe.js TEST_PLUGIN LIBRARY KEY...: counts copies of keys in this process's own memory, before and after the
// engine ends, and in that of a child that it forks meanwhile.
// The keys come in hexadecimal with every bit inverted, the job key first, so that the search holds no copy itself.
import { openSync, readFileSync, readSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { localCore } from '../../dist/backend/core/binding.js';

const [pluginPath, library, ...texts] = process.argv.slice(2);
const inverted = texts.map((text) => Buffer.from(text, 'hex'));
const chunk = Buffer.alloc(2 ** 20);
const words = new Int32Array(chunk.buffer);

function countCopies(pid = process.pid) {
  const memory = openSync(`/proc/${pid}/mem`, 'r');
  const counts = inverted.map(() => 0);
  for (const [, from, to] of readFileSync(`/proc/${pid}/maps`, 'utf8').matchAll(/^(\w+)-(\w+) rw-p/gm)) {
    for (let at = Number(`0x${from}`), end = Number(`0x${to}`); at < end; at += chunk.length - 4096) {
      let filled = 0;
      try {
        filled = readSync(memory, chunk, 0, Math.min(chunk.length, end - at), at);
      } catch {
        // The mapping has gone since the list was read.
      }
      for (let i = 0; i < filled / 4; i++) words[i] = ~words[i];
      for (const [index, key] of inverted.entries()) counts[index] += chunk.subarray(0, filled).includes(key);
      chunk.fill(0);
    }
  }
  return counts;
}

const settings = {
  ...{ rank: 0, size: 2, segmentBytes: 65_536, cipher: 2, cipherLibrary: Number(library), quiet: true },
  ...{ keyLifetimeBytes: 2 ** 36, keyLifetimeSegments: 2 ** 32, timeout: 10, stallWarning: 10, heartbeatTimeout: 10 },
};
const jobKey = new Uint8Array(new ArrayBuffer(32));
for (let i = 0; i < 32; i++) jobKey[i] = ~inverted[0][i];
const engine = localCore().openEngine(settings, jobKey, () => {});
jobKey.fill(0);
const plugin = localCore().loadPlugin(pluginPath);
engine.addPluginRail('memory', { plugin: plugin.plugin, rail: plugin.makeRail().rail });
engine.ping(0, 1, false);
const before = countCopies();
const child = plugin.forkSleeper();
// The child sleeps only after its handlers for forks have run.
while (!/^State:\tS/m.test(readFileSync(`/proc/${child}/status`, 'utf8'))) await setTimeout(5);
const inChild = countCopies(child);
process.kill(child, 'SIGKILL');
engine.destroy();
console.log(JSON.stringify({ before, inChild, after: countCopies() }));
