// Calls that could give a wrong result without a word, and collections at ten times their usual size.
import { readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { init } from 'sealring';
import { checkRefusal, errorOf, range } from './outcomes.js';
import { report } from './report.js';
import { arrayOf, Checks, dataOf, sumAt } from './values.js';

const world = await init({ timeout: 40 });
const { rank, size } = world;
const checks = new Checks();
const SUM = { op: 'sum' };
const one = (length = 3) => dataOf(rank, length);
const sums = (length = 3) => arrayOf(Float32Array, length, (i) => sumAt(size, i));
const refuses = (...rest) => checkRefusal(checks, ...rest);

// Named calls must end although this thread never yields. Only a negotiator that stands still meets the deadline.
for (const pass of ['new names', 'known names']) {
  const lengths = range(200).map((i) => (i % 40 === 0 ? 40_000 : 1 + 7 * i));
  const tensors = lengths.map(one);
  const order = rank % 2 ? range(200).reverse() : range(200);
  const calls = order.map((i) => world.allreduce(tensors[i], { ...SUM, name: `gradient ${i}` }));
  const summed = () => tensors.every((tensor) => tensor.at(-1) === sumAt(size, tensor.length - 1));
  for (const deadline = Date.now() + 20_000; !summed() && Date.now() < deadline; );
  checks.that(`progress while JavaScript is busy, with ${pass}`, summed());
  await Promise.all(calls);
  for (const tensor of tensors) checks.equal(pass, tensor, sums(tensor.length));
}

// A fused batch runs a recipe that was cut down to its length.
for (const algorithm of ['rd', 'rs', 'ring', 'sl-rd', 'sl-a', 'sl-rs', 'ml-rd', 'ml-rs', 'ml-ring', 'mha-ring']) {
  for (const lengths of [[0], [1, 2], [65], [30_001, 32_768, 7, 29_999, 32_000]]) {
    const options = (i) => ({ ...SUM, algorithm, name: `cut ${i}` });
    const got = await Promise.all(lengths.map((length, i) => world.allreduce(one(length), options(i))));
    for (const array of got) checks.equal(`${algorithm} ${lengths}`, array, sums(array.length));
  }
}

// Options. The right call comes first and twice, so that the wrong one meets the path of repeated calls.
const rows = { indices: Int32Array.of(0), values: one(1) };
for (const [call, data, right, wrong, meant] of [
  ['broadcast', one(), { root: 1 }, { root_rank: 1 }, 'root'],
  ['allreduce', one(), SUM, { ...SUM, prescale_factor: 2 }, 'prescale'],
  ['allreduce', one(), {}, { average: false }, 'op'],
  ['reduce', one(), {}, { Root: 1 }, 'root'],
  ['reduceScatter', one(), {}, { postScale: 2 }, 'postscale'],
  ['allgather', one(), {}, { algoritm: 'hs1' }, 'algorithm'],
  ['gather', one(), {}, { dst: 1 }, 'root'],
  ['scatter', one(), {}, { output: one() }, 'out'],
  ['alltoall', one(size), {}, { split: [1] }, 'splits'],
  ['groupedAllreduce', [one()], {}, { compresion: 'fp16' }, 'compression'],
  ['groupedAllgather', [one()], {}, { outs: [] }, 'out'],
  ['groupedReduceScatter', [one()], {}, { Op: 'sum' }, 'op'],
  ['sparseAllreduce', rows, {}, { average: true }, 'op'],
  ['broadcastObject', 1, {}, { rootRank: 1 }, 'root'],
  ['allgatherObject', 1, {}, { nmae: 'x' }, 'name'],
  ['broadcastParameters', { a: one() }, {}, { root_rank: 1 }, 'root'],
]) {
  for (const method of [call, `${call}Sync`]) {
    for (const _ of [0, 1]) await world[method](data, right);
    await refuses(method, () => world[method](data, wrong), 'TypeError', new RegExp(`did you mean ${meant}\\?`));
  }
}
for (const _ of [0, 1, 2]) checks.equal('unknown key', world.allreduceSync(one(), { ...SUM, colour: 1 }), sums());
const gate = { flag: new Int32Array(1), value: 1 };
await refuses('a Sync gate', () => world.allreduceSync(one(), { ...SUM, after: gate }), 'TypeError', /after/);

const changing = { op: 'sum' };
for (const method of ['allreduceSync', 'allreduce']) {
  for (const [op, postscale, Type, expected] of [
    ['sum', undefined, Float32Array, size],
    ['max', undefined, Float32Array, 1],
    ['sum', 2, Float32Array, 2 * size],
    ['sum', 2, Int32Array, 2 * size],
  ]) {
    Object.assign(changing, { op, postscale });
    for (const _ of [0, 1]) checks.equal('one object', await world[method](Type.of(1), changing), Type.of(expected));
  }
  const [data, out] = [one(), one()];
  for (const _ of [0, 1, 2]) checks.equal('a repeated out', await world[method](data, { ...SUM, out }), sums());
  await refuses('a short out', () => world[method](data, { ...SUM, out: one(2) }), 'RangeError');
}
// More lengths than any cache holds, so that remembered recipes are freed in between.
const alone = await world.split(rank);
for (let length = 1; length < 2200; length += 1) {
  alone.broadcastSync(new Uint8Array(length));
  if (length % 100 === 0)
    checks.equal('after eviction', alone.allreduceSync(one(), { postscale: 0 }), new Float32Array(3));
}

// Overlapping arrays.
for (const length of [4, 100_000]) {
  const [a, b] = [one(length), one(length)];
  const overlap = (label, work) => refuses(`${label} ${length}`, work, 'RangeError', /overlaps/);
  await overlap('twice', () => world.groupedAllreduce([a, a], SUM));
  await overlap('twice, blocking', () => world.groupedAllreduceSync([a, a], SUM));
  await overlap('twice, named', () => world.groupedAllreduce([a, a], { name: 'g' }));
  await overlap('views', () => world.groupedAllreduce([a.subarray(2), a.subarray(0, 3)]));
  await overlap('crossed outs', () => world.groupedAllreduce([a, b], { out: [b, a] }));
  checks.equal('refused arrays are left alone', a, one(length));
  const first = world.allreduce(a, { ...SUM, name: 'first' });
  const others = [world.allreduce(a, { name: 'second' }), world.allgather(a.subarray(1), { name: 'reader' })];
  await Promise.all(others.map((call) => overlap('two names', () => call)));
  checks.equal('the first name', await first, sums(length));
  const copies = await world.groupedAllreduce([b, b], { ...SUM, name: 'g', out: [one(length), one(length)] });
  for (const copy of copies) checks.equal('one input twice', copy, sums(length));
  await Promise.all(['tied', 'twin'].map((name) => world.broadcast(b, { name })));
  checks.equal('tied weights', b, dataOf(0, length));
}

// A value that only its own rank can find bad fails that call everywhere, and only that call.
for (const [label, call] of Object.entries({
  method: () => world.broadcastObject({ f() {} }),
  blocking: () => world.broadcastObjectSync([Symbol('s')]),
  named: () => world.broadcastObject(new WeakMap(), { name: 'object' }),
  gathered: () => world.allgatherObject(rank === 0 ? () => {} : 1),
})) {
  await refuses(label, call, rank === 0 ? 'TypeError' : 'ERR_INPUT', /cannot be sent/);
  checks.equal(`after ${label}`, await world.broadcastObject([label, rank]), [label, 0]);
}

// Rank 0 refuses a call, catches that, and goes on to the next. Rank 1 must not take that for its own.
const bad = (array) => (rank === 0 ? [1, 2, 3] : array);
for (const [label, call] of Object.entries({
  data: (comm, wrap) => comm.allreduce(wrap(one())),
  blocking: (comm, wrap) => comm.broadcastSync(wrap(one())),
  out: (comm, wrap) => comm.allreduce(one(), { out: wrap(one()) }),
  group: (comm, wrap) => comm.groupedAllreduce([one(), wrap(one())]),
  parameters: (comm, wrap) => comm.broadcastParameters({ a: wrap(one()) }),
  split: (comm, wrap) => comm.split(wrap(0)),
  message: (comm, wrap) => (rank === 0 ? comm.send(wrap(one()), 1) : comm.recv(one(), 0)),
  name: (comm, wrap) => comm.allreduce(wrap(one()), { ...SUM, name: 'x' }),
})) {
  const comm = await world.split(Number(rank > 1));
  if (rank < 2) {
    const kind = rank === 0 ? 'TypeError' : 'ERR_MISMATCH';
    await refuses(label, () => call(comm, bad), kind, rank === 0 ? /./ : /rank 0 called nothing, as it had refused/);
    const next = await errorOf(() => call(comm, (array) => array));
    if (label === 'name') checks.that(`a name can be used again: ${next}`, next === undefined);
    else if (rank === 1) checks.that(`after ${label}: ${next}`, next?.code === 'ERR_MISMATCH');
  }
  await world.barrier();
  await comm.close();
}

// Objects arrive as structured clones.
const whole = Float64Array.of(1, 2, 3);
const value = {
  x: Float32Array.of(1, 2),
  twins: [whole, whole, new Uint8Array(whole.buffer)],
  view: new DataView(new ArrayBuffer(3)),
  rest: [new Map([[1n, new Set([new Date(5)])]]), /a/g, new ArrayBuffer(2), new BigInt64Array(), undefined],
  halves: globalThis.Float16Array?.of(1.5),
};
for (const got of [await world.broadcastObject(value), ...world.allgatherObjectSync(value)]) {
  checks.that('a clone', isDeepStrictEqual(got, structuredClone(value)));
  checks.equal('a buffer of its own', [got.x.byteOffset, got.x.buffer.byteLength], [0, 8]);
  checks.that('shared stays shared', got.twins[0] === got.twins[1] && got.twins[0].buffer === got.twins[2].buffer);
}
const [text, part] = await world.broadcastObject([Buffer.from('abc'), whole.subarray(1, 2)]);
checks.equal('views', [`${text}`, text.buffer.byteLength, part[0], part.buffer.byteLength], ['abc', 3, 2, 8]);

const { Float16Array } = globalThis;
if (Float16Array) {
  const halves = (length) => dataOf(rank, length, Float16Array);
  const expected = (length) => Float16Array.from(sums(length));
  checks.equal('Float16Array', world.allreduceSync(halves(70_001), SUM), expected(70_001));
  checks.equal('Float16Array, gathered', (await world.allgather(halves(2))).slice(0, 2), dataOf(0, 2, Float16Array));
  checks.equal(
    'Float16Array, adasum',
    await world.allreduce(Float16Array.of(1.5), { op: 'adasum' }),
    Float16Array.of(1.5),
  );
  for (const name of [undefined, 'halves']) {
    const mixed = [halves(3), new Uint16Array(halves(5).buffer)];
    await world.groupedAllreduce(mixed, { ...SUM, dtype: 'float16', name });
    checks.equal('Float16Array, fused with bits', mixed[0], expected(3));
    checks.equal('bits, fused with a Float16Array', new Float16Array(mixed[1].buffer), expected(5));
  }
}

// Growth: views of one flat buffer under 10,000 names, calls of two transfers, messages, and splits.
const flat = one(10_000);
await Promise.all(range(10_000).map((i) => world.allreduce(flat.subarray(i, i + 1), { ...SUM, name: `view ${i}` })));
checks.equal('10,000 names', flat, sums(10_000));
const gathered = await Promise.all(range(500).map((i) => world.allgather(Int32Array.of(i))));
checks.equal(
  'queued allgathers',
  gathered.map((all) => all[size - 1]),
  range(500),
);
const sends = range(5000).map((i) => world.send(Int32Array.of(i), (rank + 1) % size));
const received = await Promise.all(range(5000).map(() => world.recv(new Int32Array(1), (rank + size - 1) % size)));
await Promise.all(sends);
checks.equal(
  '5,000 messages',
  received.map(([i]) => i),
  range(5000),
);

const splits = await Promise.all(range(100).map(() => world.split(0)));
for (const comm of splits) checks.equal('a split', comm.allreduceSync(one(), SUM), sums());
checks.equal('a large call in a small split', splits[99].allreduceSync(one(300_000), SUM), sums(300_000));
const mapped = splits.reduce((total, comm) => total + comm.info.sharedMemoryBytes, 0);
const resident = 1024 * /RssShmem:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
await Promise.all(splits.map((comm) => comm.close()));
const afterwards = (await world.split(0)).info.sharedMemoryBytes;
await world.close();
report({ ...checks, mapped, resident, afterwards });
