// Every ordered collective, blocking and not, from no elements to several windows.
import { init } from 'sealring';
import { report } from './report.js';
import { arrayOf, Checks, dataOf, sumAt, valueAt } from './values.js';

const world = await init();
const { rank, size } = world;
const checks = new Checks();
const ranks = Array.from({ length: size }, (_, index) => index);
const joined = (parts) => Float32Array.from(parts.flatMap((part) => [...part]));
const startOf = (length, part) => part * Math.floor(length / size) + Math.min(part, length % size);
const partOf = (array, part) => array.slice(startOf(array.length, part), startOf(array.length, part + 1));

for (const length of [0, 1, 1009, 1_200_007]) {
  const sums = arrayOf(Float32Array, length, (i) => sumAt(size, i));
  const mine = dataOf(rank, length);
  for (const algorithm of ['auto', 'ml-rd', 'ml-rs', 'ml-ring']) {
    checks.equal(`${algorithm} ${length}`, await world.allreduce(mine.slice(), { op: 'sum', algorithm }), sums);
    const out = new Float32Array(length);
    checks.equal(`${algorithm} sync ${length}`, world.allreduceSync(mine, { op: 'sum', algorithm, out }), sums);
  }
  checks.equal(`input kept ${length}`, mine, dataOf(rank, length));
  checks.equal(
    `average ${length}`,
    await world.allreduce(mine.slice()),
    sums.map((sum) => sum / size),
  );

  const root = length % size;
  checks.equal(`broadcast ${length}`, await world.broadcast(mine.slice(), { root }), dataOf(root, length));
  checks.equal(`reduce ${length}`, world.reduceSync(mine.slice(), { op: 'sum', root }), rank === root ? sums : mine);
  checks.equal(`reduceScatter ${length}`, await world.reduceScatter(mine, { op: 'sum' }), partOf(sums, rank));
  checks.equal(`scatter ${length}`, await world.scatter(mine, { root }), partOf(dataOf(root, length), rank));
  await world.barrier();
}

// An output of over 8 MiB is written past the cache. This one begins and ends within a cache line.
const share = Math.ceil(2 ** 21 / size) + 3;
const fenced = new Float32Array(size * share + 2).fill(-1);
world.allgatherSync(dataOf(rank, share), { out: fenced.subarray(1, -1) });
const fence = Float32Array.of(-1);
checks.equal('streamed allgather', fenced, joined([fence, ...ranks.map((peer) => dataOf(peer, share)), fence]));

// A rank's own part is copied by a loop of ours if it lands a few bytes further into its page.
const page = 1024;
const both = new Float32Array((size + 1) * page + 4).fill(-1);
both.set(dataOf(rank, page));
world.allgatherSync(both.subarray(0, page), { out: both.subarray(page + 3, -1) });
const shifted = [dataOf(rank, page), [-1, -1, -1], ...ranks.map((peer) => dataOf(peer, page)), fence];
checks.equal('shifted allgather', both, joined(shifted));

for (const length of [0, 1, 1009, 70_001]) {
  const mine = dataOf(rank, length);
  const all = joined(ranks.map((peer) => dataOf(peer, length)));
  checks.equal(`allgather ${length}`, world.allgatherSync(mine, { out: new Float32Array(size * length) }), all);

  const ragged = ranks.map((peer) => dataOf(peer, (peer % 3) * length));
  // Not awaited one by one: calls of two rounds must keep their place.
  const [gathered, atRoot] = [world.allgather(ragged[rank]), world.gather(ragged[rank], { root: size - 1 })];
  world.barrierSync();
  checks.equal(`ragged allgather ${length}`, await gathered, joined(ragged));
  checks.equal(`gather ${length}`, await atRoot, joined(rank === size - 1 ? ragged : []));

  const piece = (from, to) => arrayOf(Float32Array, ((from + 2 * to) % 3) * length, (i) => valueAt(from, i + to));
  const splits = ranks.map((to) => piece(rank, to).length);
  const got = await world.alltoall(joined(ranks.map((to) => piece(rank, to))), { splits });
  checks.equal(`alltoall ${length}`, got.data, joined(ranks.map((from) => piece(from, rank))));
  checks.equal(
    `splits ${length}`,
    got.splits,
    ranks.map((from) => piece(from, rank).length),
  );

  if (size === 1) continue;
  const [next, previous] = [(rank + 1) % size, (rank + size - 1) % size];
  const [, received] = await Promise.all([world.send(mine, next), world.recv(new Float32Array(length), previous)]);
  checks.equal(`message ${length}`, received, dataOf(previous, length));
}

const objects = await world.allgatherObject({ rank, name: `rank ${rank}`.repeat(rank) });
checks.equal(
  'objects',
  objects.map(({ name }) => name),
  ranks.map((peer) => `rank ${peer}`.repeat(peer)),
);
checks.equal('object', await world.broadcastObject(dataOf(rank, 5), { root: size - 1 }), dataOf(size - 1, 5));

const { localRank, localSize, crossRank, crossSize } = world;
report({ ...checks, place: [localRank, localSize, crossRank, crossSize], stats: world.stats() });
await world.close();
