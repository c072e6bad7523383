// Runs the named algorithms at several lengths, and reports wrong elements, result bits and what was sealed.
import { createHash } from 'node:crypto';
import { init } from 'sealring';
import { report } from './report.js';

const { names, lengths, countedLength } = JSON.parse(process.argv[2]);
const world = await init();
const { rank, size } = world;
const wrong = [];
const counts = {};
const digests = {};

const PERIOD = 1021;
const longest = Math.max(...lengths);
let call = 0;

/** Whole numbers that differ by rank, position and call, so that sums are exact and stale data shows. */
function pattern(factor, offset) {
  const numbers = new Float32Array(longest + PERIOD);
  for (let i = 0; i < PERIOD; i++) numbers[i] = ((i * 31) % PERIOD) * factor + offset;
  for (let done = PERIOD; done < numbers.length; done *= 2) numbers.copyWithin(done, 0, done);
  return (length) => numbers.subarray(call % PERIOD, (call % PERIOD) + length);
}

const inputOf = Array.from({ length: size }, (_, source) => pattern(source + 1, source));
const sumOf = pattern((size * (size + 1)) / 2, (size * (size - 1)) / 2);
const room = { data: new Float32Array(longest), out: new Float32Array(Math.max(longest, countedLength * size)) };

function freshInput(length) {
  room.data.set(inputOf[rank](length));
  return room.data.subarray(0, length);
}

function check(label, actual, expected) {
  const bytes = (array) => Buffer.from(array.buffer, array.byteOffset, array.byteLength);
  if (!bytes(actual).equals(bytes(expected))) wrong.push(label);
}

function counted(label, length, run) {
  const before = world.stats();
  const result = run();
  const { sealedBytes, openedBytes } = world.stats();
  if (length === countedLength)
    counts[label] = { se: sealedBytes - before.sealedBytes, sd: openedBytes - before.openedBytes };
  return result;
}

function checkParts(label, gathered, lengthOf) {
  let end = 0;
  for (let source = 0; source < size; source++) {
    end += lengthOf(source);
    check(label, gathered.subarray(end - lengthOf(source), end), inputOf[source](lengthOf(source)));
  }
  if (gathered.length !== end) wrong.push(label);
}

for (const length of lengths) {
  for (const algorithm of names.allreduce) {
    call++;
    const label = `allreduce ${algorithm}`;
    const data = freshInput(length);
    const out = world.allreduceSync(data, { op: 'sum', algorithm, out: room.out.subarray(0, length) });
    check(`${label} ${length}`, out, sumOf(length));
    check(`${label} ${length} input`, data, inputOf[rank](length));
    counted(label, length, () => world.allreduceSync(data, { op: 'sum', algorithm }));
    check(`${label} ${length} in place`, data, sumOf(length));
  }
  for (const algorithm of names.allgather) {
    call++;
    const label = `allgather ${algorithm}`;
    const part = length === longest ? Math.floor(length / size) : length;
    const out = room.out.subarray(0, part * size);
    counted(label, length, () => world.allgatherSync(freshInput(part), { algorithm, out }));
    checkParts(`${label} ${part}`, out, () => part);
    const unequal = (source) => Math.floor((part * (source % 3)) / 2);
    checkParts(`${label} ${part} unequal`, await world.allgather(freshInput(unequal(rank)), { algorithm }), unequal);
  }
}

// These sums are rounded, so their bits depend on the order of the additions.
for (const algorithm of names.allreduce) {
  const data = Float32Array.from({ length: 4099 }, (_, i) => Math.sin(i + rank) * 10 ** ((i + rank) % 5));
  digests[algorithm] = createHash('sha256')
    .update(await world.allreduce(data, { algorithm }))
    .digest('hex');
}

report({ wrong, counts, digests, rails: world.stats().rails });
await world.close();
