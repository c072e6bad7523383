// Uneven data: rank r has 5 + r batches.
import { DistributedOptimizer, init } from 'sealring';
import { checkRefusal, range, sleep } from './outcomes.js';
import { report } from './report.js';
import { Checks } from './values.js';

const world = await init();
const { rank, size } = world;
const checks = new Checks();

for (const named of [true, false, true]) {
  for (let batch = 0; batch < 5 + rank; batch++) {
    const active = range(size).filter((peer) => batch < 5 + peer);
    const total = active.reduce((sum, peer) => sum + peer + 1, 0);
    const as = (name, options) => ({ ...options, name: named ? name : undefined });
    const floats = (length, value = rank + 1) => new Float32Array(length).fill(value);
    const calls = {
      sum: [world.allreduce(floats(3), as('sum', { op: 'sum' })), floats(3, total)],
      large: [world.allreduce(floats(100_000), as('large')), floats(100_000, total / size)],
      min: [world.allreduce(floats(2), as('min', { op: 'min' })), floats(2, active[0] + 1)],
      max: [
        world.allreduce(BigInt64Array.of(BigInt(-rank - 1)), as('max', { op: 'max' })),
        BigInt64Array.of(BigInt(-active[0] - 1)),
      ],
      product: [
        world.allreduce(Uint16Array.of(0x4000), as('product', { op: 'product', dtype: 'float16' })),
        Uint16Array.of(0x3c00 + 0x400 * active.length),
      ],
      adasum: [world.allreduce(floats(5, 2), as('adasum', { op: 'adasum' })), floats(5, 2)],
      allgather: [world.allgather(floats(1, rank), as('allgather')), Float32Array.from(active)],
      broadcast: [world.broadcast(floats(4), as('broadcast', { root: size - 1 })), floats(4, size)],
      group: [
        world.groupedAllreduce([floats(1), floats(2)], as('group', { op: 'sum' })).then(([, b]) => b),
        floats(2, total),
      ],
    };
    for (const [name, [call, expected]] of Object.entries(calls))
      checks.equal(`${name} ${named} ${batch}`, await call, expected);
  }
  const joining = world.join();
  await checkRefusal(checks, 'a call during join', () => world.barrier(), 'ERR_INPUT', /joined/);
  checks.equal('last to join', [await joining], [size - 1]);
}

if (rank === 0) await sleep(300);
checks.equal('last by time alone', [await world.join()], [0]);

if (rank === 0) for (let i = 0; i < 5; i++) world.broadcastSync(new Float32Array(1));
await world.join();
checks.equal(
  'in step after broadcasts to joined ranks',
  world.allreduceSync(Int32Array.of(1), { op: 'sum' }),
  Int32Array.of(size),
);

const weights = new Float32Array(4);
const descent = {
  parameters: { weights },
  step: (gradients) => weights.set(weights.map((value, i) => value - gradients.get('weights')[i])),
};
const optimizer = new DistributedOptimizer(world, descent, { op: 'sum' });
for (let batch = 0; batch < 5 + rank; batch++) await optimizer.step({ weights: new Float32Array(4).fill(1) });
await world.broadcastParameters({ weights }, { root: await world.join() });
checks.equal('optimizer', weights, new Float32Array(4).fill(-(5 * size + (size * (size - 1)) / 2)));

if (size > 1) {
  const call = () => (rank === 0 ? world.join() : world.broadcast(new Float32Array(1), { root: 0 }));
  await checkRefusal(checks, 'a root that has joined', call, 'ERR_MISMATCH', /rank 0 has joined.*root/);
}
report(checks);
