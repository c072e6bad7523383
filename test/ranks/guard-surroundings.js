// A rank that idles, starts children and threads, meets the limits, and never calls close().
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { init } from 'sealring';
import { report } from './report.js';

const self = fileURLToPath(import.meta.url);
const world = await init();
const sum = async () => (await world.allreduce(new Int32Array(100_000).fill(world.rank + 1), { op: 'sum' }))[99_999];

/** The share of a core that the whole process takes while the script sleeps. */
async function idleShare() {
  await sleep(200);
  const [before, started] = [process.cpuUsage(), performance.now()];
  await sleep(2000);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / (performance.now() - started);
}

function sharedFiles() {
  const lines = readFileSync('/proc/self/maps', 'utf8').match(/^.*\/dev\/shm\/sealring-[0-9a-f]{24}.*$/gm) ?? [];
  return lines.map((line) => {
    // Only root may look at an unlinked file through its mapping.
    const mode = process.geteuid() === 0 ? statSync(`/proc/self/map_files/${line.split(' ')[0]}`).mode : undefined;
    return { unlinked: line.endsWith('(deleted)'), mode: mode && mode & 0o777 };
  });
}

if (!isMainThread) {
  parentPort.postMessage([world.size, await sum()]);
  if (workerData === 'terminated') for (;;) await sum();
} else if (process.argv[2] === 'child') {
  console.log(JSON.stringify([world.size, await sum()]));
} else {
  const first = await sum();
  const idle = await idleShare();
  const pending = sum();
  const others = [JSON.parse(execFileSync(process.execPath, [self, 'child'], { encoding: 'utf8' }))];
  for (const workerData of ['ending', 'terminated']) {
    const worker = new Worker(self, { workerData });
    const exited = once(worker, 'exit');
    others.push((await once(worker, 'message'))[0]);
    if (workerData === 'terminated') worker.terminate();
    await exited;
  }
  report({ sums: [first, await pending, await sum()], idle, others, files: sharedFiles() });
}
