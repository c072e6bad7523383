// soak.js [CALLS]: mixed collectives of random sizes. Fails on a wrong result, or if memory, descriptors or threads grow.
// `npm run soak` keeps V8 and glibc from holding on to what the script frees, which would look like growth.
import { readdirSync } from 'node:fs';
import { init } from 'sealring';
import { arrayOf, dataOf, sumAt } from './values.js';

const CALLS = Number(process.argv[2] ?? 100_000);
const LONGEST = 300_000;
const SHIFTS = 1000;
/** The allocator and the buffer pool settle at a peak that depends on timing. */
const SLACK_BYTES = 16 * 2 ** 20;

const world = await init();
const { rank, size } = world;
const ranks = Array.from({ length: size }, (_, index) => index);
const tables = [Float32Array, Float64Array, Int32Array].map((Type) => ({
  of: ranks.map((peer) => dataOf(peer, size * LONGEST + SHIFTS, Type)),
  sums: arrayOf(Type, size * LONGEST + SHIFTS, (i) => sumAt(size, i)),
}));

// Every rank draws the same numbers.
let state = 1;
function below(limit) {
  state = (state * 48_271) % 2_147_483_647;
  return state % limit;
}
const pick = (choices) => choices[below(choices.length)];
const bytesOf = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength);

/** Starts one call, and gives its result with the parts that it must consist of. */
function draw() {
  const length = below(below(200) === 0 ? LONGEST : 2 ** below(14));
  const [{ of, sums }, shift, root, sync] = [pick(tables), below(SHIFTS), below(size), pick(['', 'Sync'])];
  const part = (array, index = 0, parts = 1) =>
    array.subarray(shift + index * length, shift + (index + parts) * length);
  const call = (name, data, options, ...parts) => ({
    name,
    length,
    parts,
    result: world[name + sync](data.slice(), options),
  });
  const [mine, wide] = [part(of[rank]), part(of[rank], 0, size)];
  const algorithm = pick(['auto', 'rd', 'rs', 'ring', 'sl-rs', 'ml-rd', 'ml-rs', 'ml-ring', 'mha-ring']);
  const gathering = pick(['auto', 'o-ring', 'o-rd', 'c-ring', 'hs1', 'hs2', 'mha-ring']);
  const everyone = of.map((array) => part(array));
  return pick([
    () => call('allreduce', mine, { op: 'sum', algorithm }, part(sums)),
    () => call('allreduce', mine, { op: 'sum', algorithm }, part(sums)),
    () => call('allgather', mine, { algorithm: gathering }, ...everyone),
    () => call('broadcast', mine, { root }, everyone[root]),
    () => call('reduce', mine, { op: 'sum', root }, rank === root ? part(sums) : mine),
    () => call('gather', mine, { root }, ...(rank === root ? everyone : [])),
    () => call('scatter', wide, { root }, part(of[root], rank)),
    () => call('reduceScatter', wide, { op: 'sum' }, part(sums, rank)),
    () => call('alltoall', wide, {}, ...of.map((array) => part(array, rank))),
  ])();
}

async function run(calls) {
  for (let left = calls; left > 0; left -= 8) {
    for (const { name, length, parts, result } of Array.from({ length: Math.min(8, left) }, draw)) {
      const got = await result;
      if (!bytesOf(got.data ?? got).equals(Buffer.concat(parts.map(bytesOf)))) {
        throw new Error(`${name} of ${length} elements is wrong on rank ${rank}`);
      }
    }
  }
}

async function measure() {
  for (let pass = 0; pass < 2; pass++) {
    globalThis.gc?.();
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  const count = (folder) => readdirSync(`/proc/self/${folder}`).length;
  // V8 sizes its heap by the rate of allocation, so only the part in use counts.
  const { rss, heapTotal, heapUsed } = process.memoryUsage();
  return { bytes: rss - heapTotal + heapUsed, descriptors: count('fd'), threads: count('task') };
}

// Rails connect to a peer on first use, which would otherwise be whenever a call first stalls.
for (const peer of ranks) {
  const indexes = new Set([0, ...world.runtime.rails.inUse.map(({ index }) => index)]);
  if (peer !== rank) for (const index of indexes) world.runtime.engine.ping(index, peer, true);
}

// Node opens a descriptor for its first line of output.
console.log(`soaking with ${CALLS} calls`);

const samples = [];
for (let fifth = 1; fifth <= 5; fifth++) {
  await run(CALLS / 5);
  const { bytes, descriptors, threads } = samples[samples.push(await measure()) - 1];
  const mib = Math.round(bytes / 2 ** 20);
  console.log(`${(fifth * CALLS) / 5} calls right; ${mib} MiB, ${descriptors} descriptors, ${threads} threads`);
}
await world.close();

// The first fifth fills the caches. A sanitizer holds freed memory back, so there only the results count.
const [first, last] = [samples[0], samples[4]];
const grown = ['bytes', 'descriptors', 'threads'].filter(
  (name) => last[name] > first[name] + (name === 'bytes' ? SLACK_BYTES : 0),
);
if (grown.length > 0 && !process.env.SEALRING_SANITIZE) throw new Error(`${grown.join(' and ')} grew on rank ${rank}`);
