// One long sum and one long message, or else the error of init, as a line of JSON.
import { closeSync, openSync } from 'node:fs';
import { init } from 'sealring';
import { report } from './report.js';
import { dataOf, sumAt, valueAt } from './values.js';

const LENGTH = 1_000_003;

function mayTrace(pid) {
  try {
    closeSync(openSync(`/proc/${pid}/mem`, 'r'));
    return true;
  } catch {
    return false;
  }
}

const world = await init().catch((error) => {
  report({ error });
  process.exit(1);
});
const { rank, size } = world;
const [next, previous] = [(rank + 1) % size, (rank + size - 1) % size];
const sums = await world.allreduce(dataOf(rank, LENGTH), { op: 'sum' });
const [, got] = await Promise.all([
  world.send(dataOf(rank, LENGTH), next),
  world.recv(new Float32Array(LENGTH), previous),
]);
report({
  right: sums.every((sum, i) => sum === sumAt(size, i)) && got.every((value, i) => value === valueAt(previous, i)),
  size,
  sharedBytes: world.info.sharedMemoryBytes,
  mayTrace: mayTrace((await world.allgatherObject(process.pid))[next]),
});
await world.close();
