// Named calls in any order, fusion, groups, and the calls that are built on them.
import { init } from 'sealring';
import { checkRefusal, joinAll, range, seeded, shuffled, sleep } from './outcomes.js';
import { report } from './report.js';
import { arrayOf, Checks, dataOf, sumAt } from './values.js';

const world = await init({ fusionThreshold: 100_000 });
const { rank, size } = world;
const checks = new Checks();
const random = seeded(rank);
const sums = (length, Type = Float32Array) => arrayOf(Type, length, (i) => sumAt(size, i));
const SUM = { op: 'sum' };
const refuses = (...rest) => checkRefusal(checks, ...rest);

const shapes = range(40).map((i) => [
  [0, 1, 7, 5000, 70_001][i % 5] + (i >> 3),
  [Float32Array, BigInt64Array, Uint8Array][i % 3],
]);
for (let step = 0; step < 3; step++) {
  const calls = [];
  for (const i of shuffled(range(shapes.length), random)) {
    calls[i] = world.allreduce(dataOf(rank, ...shapes[i]), { ...SUM, name: `layer ${i}` });
    if (step > 0 && random() < 0.2) await sleep(2 * random());
  }
  for (const [i, got] of (await Promise.all(calls)).entries())
    checks.equal(`step ${step} layer ${i}`, got, sums(...shapes[i]));
}

const many = () =>
  Promise.all(
    shuffled(range(1000), random).map(
      async (i) => (await world.allreduce(Float32Array.of(i + rank), { op: 'max', name: `scalar ${i}` }))[0] - i,
    ),
  );
const costOf = async (work) => {
  world.barrierSync();
  const before = world.stats();
  const result = await work();
  const after = world.stats();
  return { result, plans: after.collectives - before.collectives, bytes: after.sealedBytes - before.sealedBytes };
};
// How many of them are fused depends on timing, so negotiation.test.ts counts the plans and the bytes.
checks.that(
  'scalars',
  [...(await many()), ...(await many())].every((value) => value === size - 1),
);
const idle = await costOf(() => sleep(60));
checks.that('idle', idle.plans === 0 && idle.bytes === 0);

const everyKind = {
  allgather: [
    (name) => world.allgather(dataOf(rank, rank + 1), { name }),
    joinAll(
      Float32Array,
      range(size).map((r) => dataOf(r, r + 1)),
    ),
  ],
  broadcast: [(name) => world.broadcast(dataOf(rank, 9), { name, root: size - 1 }), dataOf(size - 1, 9)],
  'broadcast \ud800"\n': [(name) => world.broadcast(dataOf(rank, 4), { name, root: size - 1 }), dataOf(size - 1, 4)],
  reduceScatter: [
    (name) => world.reduceScatter(dataOf(rank, 2 * size), { ...SUM, name }),
    sums(2 * size).slice(2 * rank, 2 * rank + 2),
  ],
  alltoall: [
    async (name) => (await world.alltoall(dataOf(rank, size), { name })).data,
    Float32Array.from(range(size), (r) => dataOf(r, size)[rank]),
  ],
  reduce: [(name) => world.reduce(dataOf(rank, 3), { ...SUM, name }), rank === 0 ? sums(3) : dataOf(rank, 3)],
  out: [(name) => world.allreduce(dataOf(rank, 3), { ...SUM, name, out: new Float32Array(3) }), sums(3)],
  buffer: [(name) => world.allreduce(Buffer.from([rank]), { op: 'max', name }), Buffer.from([size - 1])],
  otherBuffer: [(name) => world.allreduce(Buffer.from([rank + 1]), { op: 'max', name }), Buffer.from([size])],
  objects: [(name) => world.allgatherObject(`r${rank}`, { name }), range(size).map((r) => `r${r}`)],
  object: [(name) => world.broadcastObject([rank], { name }), [0]],
  group: [
    async (name) => (await world.groupedAllreduce([dataOf(rank, 2), dataOf(rank, 3)], { ...SUM, name }))[1],
    sums(3),
  ],
};
await Promise.all(
  shuffled(Object.entries(everyKind), random).map(async ([name, [call, expected]]) =>
    checks.equal(name, await call(name), expected),
  ),
);

// Rank 0 blocks while its peers still need it for the negotiation.
const pending = world.allreduce(dataOf(rank, 5), { ...SUM, name: 'under a barrier' });
if (rank > 0) await pending;
world.barrierSync();
checks.equal('under a barrier', await pending, sums(5));

for (let length = 1; length < 300; length++) {
  checks.equal(
    'one name, many lengths',
    await world.allreduce(dataOf(rank, length), { ...SUM, name: 'varies' }),
    sums(length),
  );
}

const once = world.allreduce(dataOf(rank, 2), { ...SUM, name: 'twice' });
await refuses('twice', () => world.allreduce(dataOf(rank, 2), { name: 'twice' }), 'ERR_DUPLICATE_NAME', /"twice"/);
checks.equal('the first of two', await once, sums(2));
await refuses('named Sync', () => world.allreduceSync(dataOf(rank, 1), { name: 'a' }), 'TypeError', /name/);
await refuses('long name', () => world.allreduce(dataOf(rank, 1), { name: 'x'.repeat(1025) }), 'RangeError', /1024/);
await refuses('numeric name', () => world.allreduce(dataOf(rank, 1), { name: 7 }), 'TypeError');

const arrays = () => shapes.slice(0, 10).map((shape) => dataOf(rank, ...shape));
for (const got of [
  await world.groupedAllreduce(arrays(), SUM),
  world.groupedAllreduceSync(arrays(), { ...SUM, out: arrays() }),
]) {
  for (const [i, array] of got.entries()) checks.equal(`grouped ${i}`, array, sums(...shapes[i]));
}
checks.equal('empty group', await world.groupedAllreduce([]), []);
await refuses('bad member', () => world.groupedAllreduce([dataOf(rank, 1), [1]]), 'TypeError');
const pair = [dataOf(rank, size), dataOf(rank, rank + 1)];
checks.equal('groupedAllgather', (await world.groupedAllgather(pair))[1], everyKind.allgather[1]);
checks.equal('groupedAllgatherSync', world.groupedAllgatherSync(pair)[1], everyKind.allgather[1]);
checks.equal(
  'groupedReduceScatter',
  (await world.groupedReduceScatter([pair[0], dataOf(rank, 2 * size)], SUM))[1],
  everyKind.reduceScatter[1],
);
checks.equal(
  'groupedReduceScatterSync',
  world.groupedReduceScatterSync([dataOf(rank, 2 * size)], SUM)[0],
  everyKind.reduceScatter[1],
);

const rows = { indices: Int32Array.of(100, rank), values: Float32Array.of(1, 2, rank, -1) };
const sparse = await world.sparseAllreduce(rows, { ...SUM, name: 'embedding' });
checks.equal('sparse indices', sparse.indices, Int32Array.of(...range(size), 100));
checks.equal('sparse values', sparse.values, Float32Array.of(...range(size).flatMap((r) => [r, -1]), size, 2 * size));
checks.equal('sparse average', world.sparseAllreduceSync(rows).values.slice(-2), Float32Array.of(1, 2));

const parameters = new Map(shuffled(range(20), random).map((i) => [`p${i}`, dataOf(rank, ...shapes[i])]));
const { plans } = await costOf(() => world.broadcastParameters(parameters, { root: size - 1 }));
for (const i of range(20)) checks.equal(`parameter ${i}`, parameters.get(`p${i}`), dataOf(size - 1, ...shapes[i]));
checks.that(`parameters took ${plans} plans`, plans < 12);

if (size > 1) {
  const odd = rank === size - 1;
  const one = (length = 3, Type = Float32Array) => dataOf(rank, length, Type);
  const differences = {
    length: [(name) => world.allreduce(one(odd ? 4 : 3), { name }), '3 float32', '4 float32'],
    type: [(name) => world.allreduce(one(3, odd ? Int32Array : Float32Array), { name }), 'float32', 'int32'],
    op: [(name) => world.allreduce(one(), { name, op: odd ? 'min' : 'max' }), 'op max', 'op min'],
    root: [(name) => world.broadcast(one(), { name, root: Number(odd) }), 'root 0', 'root 1'],
    collective: [(name) => world[odd ? 'broadcast' : 'allreduce'](one(), { name }), 'allreduce', 'broadcast'],
    varies: [(name) => world.allreduce(one(odd ? 298 : 299), { ...SUM, name }), '299 float32', '298 float32'],
  };
  for (const [name, [call, most, last]] of Object.entries(differences)) {
    await refuses(
      name,
      () => call(name),
      'ERR_MISMATCH',
      new RegExp(`"${name}", ranks? 0.*${most}.*but rank ${size - 1} .*${last}`),
    );
  }
  const kept = { a: one(), b: one(odd ? 4 : 3) };
  await refuses(
    'parameters',
    () => world.broadcastParameters(kept),
    'ERR_MISMATCH',
    /"b", rank 0 has 3 float32, but rank \d has 4/,
  );
  checks.equal('parameters are left alone', kept.a, one());
  await refuses(
    'widths',
    () => world.sparseAllreduce({ indices: Int32Array.of(0), values: one(odd ? 4 : 3) }),
    'ERR_MISMATCH',
  );
  checks.equal('usable after a mismatch', await world.allreduce(one(), { ...SUM, name: 'length' }), sums(3));
}

// Two splits in flight at once, one of them in reverse order.
const [half, reversed] = await Promise.all([world.split(rank % 2), world.split(0, -rank)]);
const sameParity = range(size).filter((r) => r % 2 === rank % 2);
checks.equal('half', [...half.allgatherSync(Int32Array.of(rank))], sameParity);
checks.equal('reversed', await reversed.allgatherObject(rank, { name: 'ranks' }), range(size).reverse());
checks.equal('reversed sum', await reversed.allreduce(dataOf(rank, 300_001), SUM), sums(300_001));
checks.equal('reversed root', reversed.broadcastSync(dataOf(rank, 5)), dataOf(size - 1, 5));
const twoRounds = reversed.allgather(Int32Array.of(rank));
if (rank > 0) await twoRounds;
world.barrierSync();
checks.equal('an allgather under a barrier of the parent', [...(await twoRounds)], range(size).reverse());
const alone = await half.split(half.rank);
checks.equal('alone', [alone.rank, alone.size, half.rank], [0, 1, rank >> 1]);
await reversed.close();
await refuses('color', () => world.split(0.5), 'RangeError');
await world.close();
await refuses('children close with the world', () => alone.barrier(), 'ERR_CLOSED');
report(checks);
