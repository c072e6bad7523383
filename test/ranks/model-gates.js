// Sums buckets in place behind the model's gates, and compares them with sums taken after a pass without gates.
import { init } from 'sealring';
import { buildModel } from '../../dist/trainer/models/index.js';
import { uniform } from '../../dist/trainer/models/random.js';
import { report } from './report.js';

const UNWRITTEN = 12345;
const dims = [16, 3, 32, 32];
const world = await init();
const [model, plain] = await Promise.all([buildModel('resnet20'), buildModel('resnet20')]);

const names = [...model.parameters.keys()];
const groups = [/^(fc|layer3\.2)/, /^layer3\.[01]/, /^layer2/, /^(layer1|bn1|conv1)/].map((module) =>
  names.filter((name) => module.test(name)),
);
const joined = (arrays, group) => Float32Array.from(group.flatMap((name) => [...arrays.get(name)]));
const buckets = groups.map((group) => joined(model.parameters, group));
const views = new Map();
groups.forEach((group, i) => {
  let end = 0;
  for (const name of group) {
    const start = end;
    end += model.parameters.get(name).length;
    views.set(name, buckets[i].subarray(start, end));
  }
});
model.bindGradients(views, groups);

const steps = [];
for (let step = 0; step < 10; step++) {
  const nan = step % 2 === 1;
  const batch = { data: uniform([world.rank, step], 16 * 3 * 32 * 32, 1), dims };
  if (nan) batch.data[0] = Number.NaN;
  const labels = new Int32Array(16).fill(step);
  const { gradients } = await plain.backward(batch, labels);
  const expected = groups.map((group) => world.allreduceSync(joined(gradients, group), { op: 'sum' }));

  for (const bucket of buckets) bucket.fill(UNWRITTEN);
  const [first, ...later] = model.nextGates();
  const sum = (bucket, after) => world.allreduce(bucket, { op: 'sum', after });
  const [, peek] = await Promise.all([
    sum(buckets[0], first),
    // Ordered behind the first bucket, this reads the gradient that the pass writes last.
    world.allreduce(views.get('conv1.weight').subarray(0, 1), { op: 'sum', out: new Float32Array(1) }),
    ...later.map((gate, i) => sum(buckets[i + 1], gate)),
    model.backward(batch, labels),
  ]);
  const exact = buckets.every((bucket, i) => bucket.every((value, at) => Object.is(value, expected[i][at])));
  steps.push({ nan, exact, early: peek[0] === UNWRITTEN * world.size });
}
report(steps);
await world.close();
