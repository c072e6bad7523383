// Starts and closes one world after another, with the ranks closing at different times.
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from 'sealring';
import { report } from './report.js';

const sums = [];
for (let round = 0; round < 4; round++) {
  const world = await init({ rails: 'mpi', timeout: 60 });
  sums.push((await world.allreduce(Int32Array.of(round * 10 ** world.rank), { op: 'sum' }))[0]);
  // A rank that waits this long is asked whether it is still there, and such messages must not outlive the world.
  if (world.rank === round % world.size) await sleep(round % 2 ? 1050 : 500);
  await world.close();
}
report(sums);
