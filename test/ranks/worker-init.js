// Calls init in worker threads of several kinds, and in the main thread only after them. Reports what each worker got.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { report } from './report.js';

async function inWorker(workerData, options) {
  const worker = new Worker(new URL(import.meta.url), { workerData, ...options });
  const [[outcome]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
  return outcome;
}

async function join({ how, options }) {
  if (how === 'nested') return inWorker({});
  const { ElasticState, init, runElastic } = await import('sealring');
  try {
    const world = how === 'elastic' ? await runElastic(new ElasticState({}), (world) => world) : await init(options);
    const [sum] = await world.allreduce(Int32Array.of(1), { op: 'sum' });
    await world.close();
    return sum;
  } catch ({ code, message }) {
    return `${code}: ${message}`;
  }
}

if (isMainThread) {
  const early = [await inWorker({}), await inWorker({}, { env: {} }), await inWorker({ how: 'nested' })];
  const { init } = await import('sealring');
  early.push(await inWorker({ how: 'elastic' }));
  const { rank, size } = await init();
  const own = await inWorker({ options: { rendezvous: process.argv[2], rank, size } });
  report({ early, own, late: await inWorker({}) });
} else parentPort.postMessage(await join(workerData));
