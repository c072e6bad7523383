// Trains for just long enough to be told why it waits. The rank that is named takes seven times as long for a step.
import { setTimeout as sleep } from 'node:timers/promises';
import { DistributedOptimizer, init } from 'sealring';

const world = await init();
const optimizer = new DistributedOptimizer(world, { parameters: { weights: new Float32Array(100) }, step() {} });
for (let step = 0; step < 80; step++) {
  await sleep(world.rank === Number(process.argv[2]) ? 140 : 20);
  await optimizer.step({ weights: new Float32Array(100).fill(world.rank) });
}
