// Runs the collectives beside allreduce, under the profile given for this rank and by each algorithm's name.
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

  // Each is made three times on other data, so that it takes the short path of repeated calls, blocking and not.
  const again = async (call, algorithms, run, expected) => {
    for (const algorithm of algorithms) {
      for (const [turn, suffix] of ['', 'Sync', ''].entries()) {
        const make = (array, options) => world[call + suffix](array, { ...options, algorithm });
        await check(`${call} ${algorithm}`, () => run(make, filled(whole, rank, turn), turn), expected(turn));
      }
    }
  };
  const into = (length) => ({ out: new Int32Array(length) });
  await again(
    'broadcast',
    ['ring', 'tree', 'spread'],
    (make, mine) => make(mine, { root }),
    (turn) => filled(whole, root, turn),
  );
  await again(
    'reduce',
    ['tree', 'ml-rs'],
    (make, mine, turn) => make(mine, { root: turn > 1 ? 0 : root, op: 'sum' }),
    (turn) => (rank === (turn > 1 ? 0 : root) ? summed(whole, turn) : filled(whole, rank, turn)),
  );
  await again(
    'reduceScatter',
    ['ml-rs', 'ml-ring'],
    (make, mine) => make(mine, { op: 'sum', ...into(part) }),
    (turn) => summed(part, rank * part + turn),
  );
  await again(
    'allgather',
    ['auto'],
    (make, _, turn) => make(filled(part, rank, turn), into(whole)),
    (turn) => joined((from) => filled(part, from, turn)),
  );
  await again(
    'alltoall',
    ['pairwise', 'by-host'],
    async (make, mine) => {
      const { data: received, splits } = await make(mine, into(whole));
      if (splits.join() !== Array(size).fill(part).join()) wrong.push(`splits ${splits}`);
      return received;
    },
    (turn) => joined((from) => filled(part, from, rank * part + turn)),
  );
}

report({ wrong, sealed, allreduce: world.algorithmFor('allreduce', 4096) });
await world.close();
