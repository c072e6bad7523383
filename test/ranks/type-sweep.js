// Collective × type × op, against arithmetic done here in bigints and doubles.
import { init } from 'sealring';
import { joinAll, range, seeded } from './outcomes.js';
import { report } from './report.js';
import { Checks, dataOf, valueAt } from './values.js';

const world = await init();
const { rank, size } = world;
const checks = new Checks();
const ranks = range(size);
const OPS = ['sum', 'average', 'min', 'max', 'product'];
// Longer than any vector register, and no multiple of one.
const LENGTH = 67 * size;

/** A 16-bit format as a sorted table of its values, so that rounding is a search and shares nothing with the library. */
function halfFormat(dtype, fraction, bias) {
  const infinity = (2 * bias + 1) << fraction;
  const table = range(infinity + 1).map((bits) => {
    const [exponent, digits] = [bits >> fraction, bits % 2 ** fraction];
    return (exponent ? 2 ** fraction + digits : 2 * digits) * 2 ** (exponent - bias - fraction);
  });
  const decode = (bits) =>
    (bits & 0x8000 ? -1 : 1) * ((bits & 0x7fff) === infinity ? Infinity : (table[bits & 0x7fff] ?? Number.NaN));
  const encode = (value) => {
    if (Number.isNaN(value)) return 0x7fff;
    const magnitude = Math.abs(value);
    let low = 0;
    for (let step = 2 ** 14; step >= 1; step /= 2) if (table[low + step] <= magnitude) low += step;
    const excess = magnitude - (table[low] + table[low + 1]) / 2;
    return (
      (value < 0 || Object.is(value, -0) ? 0x8000 : 0) + low + Number(excess > 0 || (excess === 0 && low % 2 === 1))
    );
  };
  return {
    name: dtype,
    dtype,
    make: (values) => Uint16Array.from(values, encode),
    read: (array) => Array.from(array, decode),
  };
}

const plain = (Type) => ({ name: Type.name, make: (values) => Type.from(values), read: (array) => [...array] });
const HALVES = [halfFormat('float16', 10, 15), halfFormat('bfloat16', 7, 127)];
const FLOATS = [plain(Float32Array), plain(Float64Array), ...HALVES];
const INTEGERS = [
  Int8Array,
  Uint8Array,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
];

const COMBINE = {
  sum: (a, b) => a + b,
  average: (a, b) => a + b,
  product: (a, b) => a * b,
  min: (a, b) => (Number.isNaN(b) || b < a ? b : a),
  max: (a, b) => (Number.isNaN(b) || b > a ? b : a),
};
const fold = (op, columns) => columns[0].map((_, i) => columns.map((column) => column[i]).reduce(COMBINE[op]));
const floorDivide = (a, b) => a / b - (a % b < 0n ? 1n : 0n);

async function checkReductions(label, { make, read, dtype }, columns, results, options) {
  const [mine, expected] = [() => make(columns[rank]), read(make(results))];
  const all = { ...options, dtype };
  const part = expected.length / size;
  checks.equal(`allreduce ${label}`, read(world.allreduceSync(mine(), all)), expected);
  for (const got of await world.groupedAllreduce([mine(), mine()], { ...all, name: label }))
    checks.equal(`fused ${label}`, read(got), expected);
  checks.equal(
    `reduceScatter ${label}`,
    read(await world.reduceScatter(mine(), all)),
    expected.slice(rank * part, (rank + 1) * part),
  );
  checks.equal(
    `reduce ${label}`,
    read(world.reduceSync(mine(), { ...all, root: 1 })),
    rank === 1 ? expected : read(mine()),
  );
}

for (const Type of INTEGERS) {
  const bits = 8 * Type.BYTES_PER_ELEMENT;
  const wrap = (value) => (Type.name.includes('Uint') ? BigInt.asUintN(bits, value) : BigInt.asIntN(bits, value));
  const format = {
    ...plain(Type),
    make: (values) => Type.from(values, (value) => (bits === 64 ? wrap(value) : Number(wrap(value)))),
  };
  const extremes = [-1n, 1n << BigInt(bits - 1), (1n << BigInt(bits - 1)) - 1n];
  const columns = ranks.map((peer) => {
    const random = seeded(peer + bits);
    const word = () => BigInt(Math.floor(random() * 2 ** 32));
    return range(LENGTH).map((i) => wrap(extremes[i] ?? (word() * word()) >> 3n));
  });
  for (const op of OPS) {
    const results = fold(op, columns).map((value) => (op === 'average' ? floorDivide(value, BigInt(size)) : value));
    await checkReductions(`${Type.name} ${op}`, format, columns, results, { op });
  }
  const small = ranks.map((peer) => range(LENGTH).map((i) => BigInt(valueAt(peer, i))));
  await checkReductions(
    `${Type.name} scaled`,
    format,
    small,
    fold('sum', small).map((sum) => (sum * 5n) / 4n),
    { op: 'sum', prescale: 5, postscale: 0.25 },
  );
}

const bytes = ranks.map((peer) => range(LENGTH).map((i) => (valueAt(peer, i) * i) % 256));
for (const op of OPS) {
  const results = fold(op, bytes).map((value) => (op === 'average' ? Math.floor(value / size) : value));
  await checkReductions(`clamped ${op}`, plain(Uint8ClampedArray), bytes, results, { op });
}

for (const format of FLOATS) {
  // Each rank has a NaN at a place of its own, in the vector loop and in its tail.
  const isNan = (peer, i) => i === 5 + peer || i === LENGTH - 1 - peer;
  const columns = ranks.map((peer) =>
    range(LENGTH).map((i) =>
      isNan(peer, i) ? Number.NaN : i === 0 && peer === 1 ? -Infinity : (valueAt(peer, i) - 9.5) / 2,
    ),
  );
  for (const op of OPS) {
    const results = fold(op, columns).map((value) => (op === 'average' ? value / size : value));
    await checkReductions(`${format.name} ${op}`, format, columns, results, { op });
    for (const compression of op === 'product' ? [] : ['fp16', 'bf16']) {
      const narrow = results.map((value) => (format.name === 'Float64Array' ? Math.fround(value) : value));
      await checkReductions(`${format.name} ${op} ${compression}`, format, columns, narrow, { op, compression });
    }
  }
  await checkReductions(
    `${format.name} scaled`,
    format,
    columns,
    fold('sum', columns).map((sum) => sum * -1.5),
    { op: 'sum', prescale: 0.5, postscale: -3 },
  );
}

for (const { name, dtype, make, read } of HALVES) {
  // Every bit pattern is widened, scaled so that it must be rounded, and narrowed.
  const patterns = Uint16Array.from(range(2 ** 16));
  for (const postscale of [1, 1.5, 2 ** -9]) {
    const expected = read(make(read(patterns).map((value) => Math.fround(value * postscale))));
    checks.equal(
      `every ${name} times ${postscale}`,
      read(world.allreduceSync(patterns.slice(), { op: 'max', dtype, postscale })),
      expected,
    );
  }
}

const [FLOAT16] = HALVES;
for (const compression of ['none', 'fp16']) {
  const average = world.allreduceSync(FLOAT16.make(new Array(LENGTH).fill(60_000)), { dtype: 'float16', compression });
  checks.equal(`60000 averaged, ${compression}`, FLOAT16.read(average), new Array(LENGTH).fill(60_000));
}

for (const [compression, tolerance] of [
  ['fp16', 2 ** -9],
  ['bf16', 2 ** -6],
]) {
  const columns = ranks.map((peer) => Float32Array.from({ length: 200_003 }, seeded(peer)));
  const sealed = (options) => {
    const before = world.stats().sealedBytes;
    const got = world.allreduceSync(columns[rank].slice(), { op: 'sum', algorithm: 'ml-rs', ...options });
    return [got, world.allreduceSync(Float64Array.of(world.stats().sealedBytes - before))[0]];
  };
  const [[exact, whole], [got, halved]] = [sealed({}), sealed({ compression })];
  checks.that(`${compression} halves ${whole} to ${halved}`, halved < 0.51 * whole);
  checks.that(
    `${compression} is close`,
    got.every((value, i) => Math.abs(value - exact[i]) <= tolerance * exact[i] + 1e-6),
  );
  checks.equal(`${compression} has the same bits everywhere`, got, world.broadcastSync(got.slice()));
}

for (const Type of [...INTEGERS, Uint8ClampedArray, Float32Array, Float64Array]) {
  const all = ranks.map((peer) => dataOf(peer, LENGTH, Type));
  const part = (array) => array.slice(67 * rank, 67 * (rank + 1));
  checks.equal(`allgather ${Type.name}`, await world.allgather(all[rank]), joinAll(Type, all));
  checks.equal(`broadcast ${Type.name}`, await world.broadcast(all[rank].slice(), { root: 1 }), all[1]);
  checks.equal(`alltoall ${Type.name}`, (await world.alltoall(all[rank])).data, joinAll(Type, all.map(part)));
  checks.equal(`gather ${Type.name}`, await world.gather(all[rank]), joinAll(Type, rank === 0 ? all : []));
  checks.equal(`scatter ${Type.name}`, await world.scatter(all[rank]), part(all[0]));
}

report({ ...checks, info: world.info });
