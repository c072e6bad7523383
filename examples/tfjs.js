// A TensorFlow.js classifier. The five marked lines are all that distributes it.
//   sealring run -np 2 --emulate 2 node examples/tfjs.js
import * as tf from '@tensorflow/tfjs';
import { broadcastVariables, distributeOptimizer, init, shard } from 'sealring/tfjs'; // 1

const world = await init(); // 2

// Is a point inside the circle?
const points = Array.from({ length: 1024 }, (_, i) => [Math.sin(7 * i), Math.cos(11 * i)]);
const tensorsOf = (some) => [tf.tensor2d(some), tf.tensor1d(some.map(([x, y]) => (x * x + y * y < 1 ? 1 : 0)))];
const examples = shard(world, points); // 3

const model = tf.sequential({
  layers: [
    tf.layers.dense({ inputShape: [2], units: 24, activation: 'relu' }),
    tf.layers.dense({ units: 1, activation: 'sigmoid' }),
  ],
});
const optimizer = distributeOptimizer(world, tf.train.adam(0.03)); // 4
model.compile({ optimizer, loss: 'binaryCrossentropy', metrics: ['accuracy'] });
broadcastVariables(world, model); // 5

await model.fit(...tensorsOf(examples), { epochs: 12, batchSize: 32, verbose: 0 });
const [loss, accuracy] = model.evaluate(...tensorsOf(points)).map((scalar) => scalar.dataSync()[0]);
console.log(`loss ${loss}, accuracy ${accuracy}`);
