// A rank that idles, starts children and threads, meets the limits, and never calls close().
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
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

/** The System V segments that this process maps. A map shows a segment's id in place of an inode. */
function sharedFiles() {
  const rowsOf = (path) =>
    readFileSync(path, 'utf8')
      .split('\n')
      .map((line) => line.trim().split(/\s+/));
  const maps = rowsOf('/proc/self/maps').filter((row) => row[5]?.startsWith('/SYSV'));
  return rowsOf('/proc/sysvipc/shm')
    .filter(([, id]) => maps.some((row) => row[4] === id))
    .map(([, , octal]) => {
      const mode = Number.parseInt(octal, 8);
      return { unlinked: (mode & 0o1000) !== 0, mode: mode & 0o777 };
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
