// Runs the collectives that take no `algorithm`, under the profile given for this rank, and reports what they gave.
import { init } from 'sealring';
import { rank, report } from './report.js';

const world = await init({ profile: process.argv[2 + rank] ?? process.argv[2] });
const { size } = world;
const root = size - 1;
const wrong = [];
const sealed = {};

function filled(length, source, first = 0) {
  const data = new Int32Array(length);
  for (let i = 0; i < length; i++) data[i] = (((first + i) * 31) % 1021) * (source + 1);
  return data;
}

const summed = (length, first = 0) => filled(length, (size * (size + 1)) / 2 - 1, first);
const bytesOf = ({ buffer, byteOffset, byteLength }) => Buffer.from(buffer, byteOffset, byteLength);
const joined = (partOf) => Buffer.concat(Array.from({ length: size }, (_, source) => bytesOf(partOf(source))));

async function check(label, call, expected) {
  const before = world.stats().sealedBytes;
  const actual = await call();
  sealed[label] = world.stats().sealedBytes - before;
  if (expected && !bytesOf(actual).equals(bytesOf(expected))) wrong.push(`${label} of ${expected.byteLength} bytes`);
}

for (const part of [0, 1, 40_009]) {
  const data = filled(part * size, rank);
  const whole = data.length;
  const atRoot = (expected) => (rank === root ? expected : undefined);
  await check('broadcast', () => world.broadcast(data.slice(), { root }), filled(whole, root));
  await check('reduce', () => world.reduce(data.slice(), { root, op: 'sum' }), atRoot(summed(whole)));
  await check('reduceScatter', () => world.reduceScatter(data, { op: 'sum' }), summed(part, rank * part));
  await check('gather', () => world.gather(filled(part, rank), { root }), atRoot(joined((from) => filled(part, from))));
  await check('scatter', () => world.scatter(data, { root }), filled(part, root, rank * part));
  const exchanged = joined((from) => filled(part, from, rank * part));
  await check('alltoall', async () => (await world.alltoall(data)).data, exchanged);
}

report({ wrong, sealed, allreduce: world.algorithmFor('allreduce', 4096) });
await world.close();
