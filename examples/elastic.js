// Linear regression that goes on when ranks come and go. Kill any of the processes that it names, or send one SIGTERM.
//   sealring run -np 3 --min-np 1 node examples/elastic.js
import { setTimeout as sleep } from 'node:timers/promises';
import { DistributedOptimizer, ElasticSampler, ElasticState, runElastic } from 'sealring';

const EPOCHS = Number(process.argv[2] ?? 200);
const TOTAL_BATCH = 64;

const points = Array.from({ length: 512 }, (_, i) => {
  const x = [Math.sin(i), Math.cos(3 * i), 1];
  return { x, y: 2 * x[0] - 3 * x[1] + 0.5 };
});

const weights = new Float32Array(3);
const descent = {
  parameters: { weights },
  step(gradients) {
    for (const [i, gradient] of gradients.get('weights').entries()) weights[i] -= 0.5 * gradient;
  },
};

/** This rank's share of the mean gradient of the whole batch. */
function gradientOf(indices) {
  const gradient = new Float32Array(weights.length);
  for (const index of indices) {
    const { x, y } = points[index];
    const error = x.reduce((sum, value, i) => sum + weights[i] * value, -y);
    for (const [i, value] of x.entries()) gradient[i] += (error * value) / TOTAL_BATCH;
  }
  return gradient;
}

// The state holds all that must survive. It is restored in place, so `weights` and `sampler` stay valid.
const sampler = new ElasticSampler(points.length, { seed: 1 });
const state = new ElasticState({ descent, sampler });

// The function runs again after each change, so whatever belongs to one world is made inside it.
const isFirst = await runElastic(state, async (world) => {
  console.log(`process ${process.pid} is rank ${world.rank} of ${world.size}, from epoch ${sampler.epoch}`);
  const optimizer = new DistributedOptimizer(world, descent, { op: 'sum', broadcast: false });
  while (sampler.epoch < EPOCHS) {
    await optimizer.step({ weights: gradientOf(sampler.takeShare(world, TOTAL_BATCH)) });
    await state.commit();
    await sleep(20); // A real model takes its time.
  }
  return world.rank === 0;
});

if (isFirst)
  console.log(`weights ${Array.from(weights, (w) => w.toFixed(3))} after ${state.membershipChanges} changes`);
