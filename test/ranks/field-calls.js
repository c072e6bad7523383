// Awkward calls on two ranks. Each that ends a lane has a communicator of its own.
import { init } from 'sealring';
import { errorOf, sleep } from './outcomes.js';
import { report } from './report.js';
import { arrayOf, Checks, dataOf, sumAt } from './values.js';

const world = await init({ timeout: 1.5, stallWarning: 0.5 });
const { rank, size } = world;
const checks = new Checks();
const errors = {};
const SUM = { op: 'sum' };
const sums = (length) => arrayOf(Float32Array, length, (i) => sumAt(size, i));
/** Tries each way to move the memory away. Node 20 copies a buffer that may not move, and later releases throw. */
function transfer({ buffer }) {
  errorOf(() => structuredClone(buffer, { transfer: [buffer] }));
  errorOf(() => buffer.transfer(0));
}

for (const name of [undefined, 'view']) {
  const wholes = [10, 20, 200_000].map((length) => new Float32Array(length + 6).fill(-1));
  const views = wholes.map((whole) => whole.subarray(3, -3));
  for (const view of views) view.set(dataOf(rank, view.length));
  await world.groupedAllreduce(views, { ...SUM, name });
  for (const whole of wholes) {
    checks.equal('view', whole.subarray(3, -3), sums(whole.length - 6));
    checks.equal('around a view', [...whole.slice(0, 3), ...whole.slice(-3)], new Array(6).fill(-1));
  }
}

for (const name of [undefined, 'dropped']) {
  if (rank === 1) await sleep(100);
  const call = world.allreduce(dataOf(rank, 500_000), { ...SUM, name, out: new Float32Array(500_000) });
  globalThis.gc();
  checks.equal('dropped', await call, sums(500_000));
}

const moved = dataOf(rank, 500_000);
if (rank === 1) await sleep(100);
const inFlight = world.allreduce(moved, SUM);
if (rank === 0) transfer(moved);
globalThis.gc();
const litter = new Float32Array(500_000).fill(7);
await inFlight;
checks.that(
  'no write to freed memory',
  litter.every((value) => value === 7),
);
checks.equal('an array that was to be transferred', moved, sums(500_000));

async function transferEarly(comm, length, name) {
  const [lost, kept] = [dataOf(rank, length), dataOf(rank, length)];
  // An allgather has two rounds, so the calls behind it have not read their arrays yet.
  if (rank === 1) await sleep(100);
  const calls = [
    comm.allgather(kept.slice(0, 1)),
    comm.allreduce(lost, { name }),
    comm.allreduce(kept, { name: name && 'kept' }),
  ];
  if (rank === 0) transfer(lost);
  await Promise.all(calls);
  checks.equal(`transferred while queued: ${length} ${name}`, lost, kept);
}

const memory = new WebAssembly.Memory({ initial: 1 });
await world.allreduce(new Float32Array(memory.buffer).fill(1), SUM);
memory.grow(1);
checks.equal('a WebAssembly memory still grows', new Float32Array(memory.buffer, 0, 1), Float32Array.of(size));

const one = (length = 3, Type = Float32Array) => dataOf(rank, length, Type);
const cases = {
  length: (comm) => comm.allreduce(one(3 + rank)),
  type: (comm) => comm.allreduce(one(3, rank ? Int32Array : Float32Array)),
  op: (comm) => comm.allreduce(one(), { op: rank ? 'min' : 'max' }),
  root: (comm) => comm.broadcast(one(), { root: 1 - rank }),
  collective: (comm) => (rank ? comm.barrier() : comm.allreduce(one())),
  group: (comm) => comm.groupedAllreduce([one(1 + rank), one(2 - rank)]),
  names: (comm) => comm.allreduce(one(), { name: 'ab'[rank] }),
  absent: (comm) => (rank ? sleep(2000) : comm.allreduce(one(), { name: 'lonely' })),
  unjoined: (comm) => (rank ? sleep(2000) : comm.join()),
  transferredSmall: (comm) => transferEarly(comm, 5, 'lost'),
  transferredLarge: (comm) => transferEarly(comm, 100_000, 'lost'),
  transferredQueued: (comm) => transferEarly(comm, 5),
};
const communicators = await Promise.all(Object.keys(cases).map(() => world.split(0)));
await Promise.all(
  Object.entries(cases).map(async ([name, work], i) => {
    errors[name] = await errorOf(() => work(communicators[i]));
  }),
);
report({ ...checks, errors });
await world.close();
