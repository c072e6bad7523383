// Terminates workers at arbitrary points of their calls, among them the report of a call's end.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { report } from './report.js';

if (isMainThread) {
  let terminated = 0;
  for (; terminated < Number(process.argv[2]); terminated++) {
    const worker = new Worker(new URL(import.meta.url));
    await once(worker, 'message');
    await sleep(terminated % 5);
    await worker.terminate();
  }
  report({ terminated });
} else {
  const world = await (await import('sealring')).init();
  const arrays = Array.from({ length: 64 }, () => new Int32Array(100_000));
  const sumAll = () => Promise.all(arrays.map((array) => world.allreduce(array, { op: 'sum' })));
  await sumAll();
  parentPort.postMessage('busy');
  for (;;) await sumAll();
}
