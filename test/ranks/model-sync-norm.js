// Compares batch normalisation over two ranks' shares of a batch with one rank's pass over all of it.
import { init } from 'sealring';
import { buildModel } from '../../dist/trainer/models/index.js';
import { uniform } from '../../dist/trainer/models/random.js';
import { report } from './report.js';

const [EXAMPLES, EXAMPLE] = [6, [3, 8, 8]];
const SIZE = 3 * 8 * 8;
const world = await init();
const ranks = await world.split(0);

// The later examples are brighter, so that the ranks' own statistics differ widely.
const images = uniform(['images'], EXAMPLES * SIZE, 1).map((value, i) => value + i / (EXAMPLES * SIZE));
const labels = Int32Array.of(3, 1, 4, 1, 5, 9);
const share = (from, to) => [
  { data: images.subarray(from * SIZE, to * SIZE), dims: [to - from, ...EXAMPLE] },
  labels.subarray(from, to),
];
const joined = (arrays) => Float32Array.from([...arrays.values()].flatMap((array) => [...array]));
const norm = (values) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0));
const error = (actual, expected) => norm(actual.map((value, i) => value - expected[i])) / norm(expected);

const whole = await buildModel('resnet8');
const expected = joined((await whole.backward(...share(0, EXAMPLES))).gradients);

/** Rank 0 takes the first `cut` examples. The gradients are averaged behind a gate, as in training. */
async function errorsWith(cut, syncBatchNorm) {
  const model = await buildModel('resnet8');
  const bucket = new Float32Array(expected.length);
  let end = 0;
  const views = [...model.parameters].map(([name, { length }]) => {
    end += length;
    return [name, bucket.subarray(end - length, end)];
  });
  model.bindGradients(new Map(views), [[...model.parameters.keys()]]);
  const [from, to] = world.rank === 0 ? [0, cut] : [cut, EXAMPLES];
  const weight = (world.size * (to - from)) / EXAMPLES;
  await Promise.all([
    world.allreduce(bucket, { after: model.nextGates()[0] }),
    model.backward(...share(from, to), { syncBatchNorm, weight }),
  ]);
  await model.dispose();
  return { gradients: error(bucket, expected), statistics: error(joined(model.buffers), joined(whole.buffers)) };
}

report({
  halves: await errorsWith(3, ranks),
  uneven: await errorsWith(1, ranks),
  empty: await errorsWith(EXAMPLES, ranks),
  firstEmpty: await errorsWith(0, ranks),
  apart: await errorsWith(3),
});
await world.close();
