// Adasum against its definition, computed here on whole vectors in float64.
import { createHash } from 'node:crypto';
import { init } from 'sealring';
import { checkRefusal, range, seeded } from './outcomes.js';
import { report } from './report.js';
import { Checks } from './values.js';

const world = await init();
const { rank, size } = world;
const checks = new Checks();
const bits = createHash('sha256');
const ADASUM = { op: 'adasum' };

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
function reference(vectors) {
  if (vectors.length === 1) return vectors[0];
  const cut = 2 ** (Math.ceil(Math.log2(vectors.length)) - 1);
  const [a, b] = [reference(vectors.slice(0, cut)), reference(vectors.slice(cut))];
  return a.map((value, i) => (1 - dot(a, b) / (2 * dot(a, a))) * value + (1 - dot(a, b) / (2 * dot(b, b))) * b[i]);
}
const vectorOf = (peer, length) => Float32Array.from({ length }, seeded(1000 * peer + length));

function check(label, got, scale = 1) {
  const expected = reference(range(size).map((peer) => [...vectorOf(peer, got.length)]));
  checks.that(
    label,
    expected.every((value, i) => Math.abs(scale * value - got[i]) < 1e-5),
  );
  bits.update(got);
}

const lengths = [0, 1, 2, 60, 211];
const mine = () => lengths.map((length) => vectorOf(rank, length));
for (const data of mine()) check(`unnamed ${data.length}`, await world.allreduce(data, ADASUM));
for (const data of mine()) check(`float64 ${data.length}`, world.allreduceSync(Float64Array.from(data), ADASUM));
for (const got of await world.groupedAllreduce(mine(), ADASUM)) check(`grouped ${got.length}`, got);
for (const got of await Promise.all(mine().map((data, i) => world.allreduce(data, { ...ADASUM, name: `t${i}` }))))
  check(`named ${got.length}`, got);
check(
  'scaled',
  world.allreduceSync(vectorOf(rank, 9), { ...ADASUM, prescale: 4, postscale: 0.5, out: new Float32Array(9) }),
  2,
);

const [late, flag] = [new Float32Array(50), new Int32Array(1)];
const gated = world.allreduce(late, { ...ADASUM, after: { flag, value: 1 } });
late.set(vectorOf(rank, 50));
flag[0] = 1;
check('gated', await gated);

checks.equal(
  'orthogonal vectors add',
  world.allreduceSync(
    Float32Array.from(range(size), (i) => (i === rank ? 3 : 0)),
    ADASUM,
  ),
  new Float32Array(size).fill(3),
);
for (const dtype of ['float16', 'bfloat16']) {
  const same = Uint16Array.of(0x3c00, 0xc123, 0x3555);
  checks.equal(`equal ${dtype} vectors average`, world.allreduceSync(same.slice(), { ...ADASUM, dtype }), same);
}
checks.that('NaN', Number.isNaN(world.allreduceSync(Float32Array.of(rank === size - 1 ? Number.NaN : 1), ADASUM)[0]));
await checkRefusal(checks, 'integers', () => world.allreduce(new Int32Array(1), ADASUM), 'TypeError');
report({ ...checks, bits: bits.digest('hex') });
