// Times named calls against one flat allreduce. Run it as a job:
//   node dist/cli/main.js run -np 2 --emulate 2 -- node scripts/measure-named.mjs [ROUNDS]
import { median, rotated } from '../dist/bench/statistics.js';
import { init, permutation, seededRandom } from '../dist/index.js';
import { buildModel } from '../dist/trainer/models/index.js';

const WARM_UP_ROUNDS = 5;
const rounds = Number(process.argv[2] ?? 30);
if (!Number.isInteger(rounds) || rounds < 1) throw new RangeError(`ROUNDS must be 1 or more, not ${process.argv[2]}`);

const model = await buildModel('resnet50');
const gradients = [...model.parameters].map(([name, { length }]) => [name, new Float32Array(length)]);
await model.dispose();
const scalars = Array.from({ length: 1000 }, (_, i) => [`scalar ${i}`, new Float32Array(1)]);
const flat = new Float32Array(gradients.reduce((sum, [, { length }]) => sum + length, 0));

const world = await init();
const random = seededRandom(world.rank);

/** Milliseconds on the slowest rank. Every rank submits in an order of its own, and every sum is checked. */
async function time(tensors) {
  const order = Array.from(permutation(tensors.length, random), (i) => tensors[i]);
  for (const [, data] of order) data.fill(world.rank + 1);
  world.barrierSync();
  const start = performance.now();
  await Promise.all(order.map(([name, data]) => world.allreduce(data, { name })));
  const [slowest] = world.allreduceSync(Float64Array.of(performance.now() - start), { op: 'max' });
  const average = (world.size + 1) / 2;
  for (const [name, data] of order) {
    for (let i = 0; i < data.length; i++) if (data[i] !== average) throw new Error(`${name}[${i}] is ${data[i]}`);
  }
  return slowest;
}

const trials = [[[undefined, flat]], gradients, scalars].map((tensors) => ({ tensors, times: [] }));
for (let round = 0; round < WARM_UP_ROUNDS + rounds; round++) {
  for (const { tensors, times } of rotated(trials, round)) times.push(await time(tensors));
}
const [flatMs, namedMs, thousandScalarsMs] = trials.map(({ times }) => median(times.slice(WARM_UP_ROUNDS)));
if (world.rank === 0) {
  const job = { ranks: world.size, hosts: world.info.hosts.length, tensors: gradients.length, bytes: flat.byteLength };
  console.log(JSON.stringify({ ...job, rounds, flatMs, namedMs, ratio: namedMs / flatMs, thousandScalarsMs }));
}
await world.close();
