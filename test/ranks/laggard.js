// Rank 2 is frozen inside a sum, while the others finish it and then make calls that differ.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { init } from 'sealring';
import { report } from './report.js';

const world = await init({ timeout: 30 });
const { rank } = world;
const [, , laggard] = await world.allgatherObject(process.pid);
const group = await world.split(0);
// The laggard is alone on its host, so its part of such a sum leaves before the call returns its promise.
const sum = (length) =>
  group.allreduce(new Int32Array(length).fill(rank + 1), { op: 'sum', algorithm: 'sl-rd' }).then(
    ([total]) => total,
    ({ code }) => code,
  );
await sum(1);

while (rank !== 2 && !/^State:\s+T/m.test(readFileSync(`/proc/${laggard}/status`, 'utf8'))) await sleep(10);
const pending = sum(1);
if (rank === 2) process.kill(laggard, 'SIGSTOP');
const results = [await pending, await sum(rank + 1)];
if (rank === 0) process.kill(laggard, 'SIGCONT');
await world.close();
report(results);
