// Linear regression with an optimizer of its own. The five marked lines are all that distributes it.
//   sealring run -np 2 --emulate 2 node examples/own-training.js
import { DistributedOptimizer, init, shard } from 'sealring'; // 1

const world = await init(); // 2

const points = Array.from({ length: 512 }, (_, i) => {
  const x = [Math.sin(i), Math.cos(3 * i)];
  return { x, y: 2 * x[0] - 3 * x[1] + 0.5 };
});
const examples = shard(world, points); // 3

const parameters = { weights: Float32Array.of(Math.random(), Math.random()), bias: new Float32Array(1) };
const descent = {
  parameters,
  step(gradients) {
    for (const [name, gradient] of gradients) {
      for (let i = 0; i < gradient.length; i++) parameters[name][i] -= 0.2 * gradient[i];
    }
  },
};
const optimizer = new DistributedOptimizer(world, descent); // 4

function gradientsOf(batch) {
  const weights = new Float32Array(2);
  const bias = new Float32Array(1);
  for (const { x, y } of batch) {
    const error = parameters.weights[0] * x[0] + parameters.weights[1] * x[1] + parameters.bias[0] - y;
    for (const i of [0, 1]) weights[i] += (error * x[i]) / batch.length;
    bias[0] += error / batch.length;
  }
  return new Map(Object.entries({ weights, bias }));
}

for (let step = 0; step < 150; step++) {
  await optimizer.step(gradientsOf(examples)); // 5
}
console.log(`weights ${Array.from(parameters.weights, (w) => w.toFixed(3))}, bias ${parameters.bias[0].toFixed(3)}`);
