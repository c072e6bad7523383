// Sums under every compression and algorithm, and reports what was wrong and a digest of all results.
import { createHash } from 'node:crypto';
import { init, roundToInt8 } from 'sealring';
import { report } from './report.js';

const algorithms = JSON.parse(process.argv[2]);
const world = await init();
const { rank, size } = world;
const wrong = [];
const digests = {};
const shares = {};

/** The largest error of one rounding, over the largest value. */
const ROUNDING = { int8: 1 / 252, fp16: 2 ** -11, bf16: 2 ** -8 };
/** The last is several slices long, and ends within a scale. */
const LENGTHS = [0, 1, 300, 5003, 250_007];
const LONGEST = LENGTHS.at(-1);
const magnitudeAt = (i) => 10 ** (((i >> 8) % 5) - 3);
const inputs = Array.from({ length: size }, (_, source) =>
  new Float32Array(LONGEST).map((_, i) => magnitudeAt(i) * (((i * 7919 + source * 104_729) % 2003) / 1001.5 - 1)),
);
const exact = new Float64Array(LONGEST).map((_, i) => inputs.reduce((sum, input) => sum + input[i], 0));

function sum(label, data, options) {
  const before = world.stats().sealedBytes;
  world.allreduceSync(data, { op: 'sum', ...options });
  digests[label] = createHash('sha1').update(data).digest('hex');
  return world.stats().sealedBytes - before;
}

for (const algorithm of algorithms) {
  for (const [compression, rounding] of Object.entries(ROUNDING)) {
    const options = { algorithm, compression };
    for (const length of compression === 'int8' ? LENGTHS : [5003]) {
      const label = `${algorithm} ${compression} ${length}`;
      const data = inputs[rank].slice(0, length);
      const sealed = sum(label, data, options);
      // No element is rounded more often than there are ranks, and no partial sum is larger than all terms together.
      const bound = size * size * rounding;
      if (!data.every((value, i) => Math.abs(value - exact[i]) <= bound * magnitudeAt(i))) wrong.push(label);
      if (length === LONGEST && algorithm !== 'auto') {
        shares[algorithm] = [sealed, sum(`${algorithm} plain`, inputs[rank].slice(), { algorithm })];
      }
    }

    const [input, out] = [inputs[rank].slice(0, 5003), new Float32Array(5003)];
    world.allreduceSync(input, { op: 'sum', ...options, out });
    const isSame = createHash('sha1').update(out).digest('hex') === digests[`${algorithm} ${compression} 5003`];
    if (!isSame || !input.every((value, i) => value === inputs[rank][i])) wrong.push(`${algorithm} ${compression} out`);

    const label = `${algorithm} ${compression} not finite`;
    const data = inputs[rank].slice(0, 2000);
    if (rank === 0) data.set([Number.NaN, Infinity, -Infinity, Infinity], 700);
    if (rank === size - 1) data.set([-Infinity, Infinity], 703);
    sum(label, data, options);
    const isClose = (value, i) => Math.abs(value - exact[i]) <= size * size * rounding * magnitudeAt(i);
    if (data.subarray(700, 705).join() !== 'NaN,Infinity,-Infinity,NaN,Infinity') wrong.push(label);
    if (data.filter(isClose).length !== data.length - 5) wrong.push(`${label}: the neighbours`);
  }

  // What error feedback relies on: values that are rounded already arrive as they are.
  const rounded = inputs[0].slice();
  roundToInt8(rounded);
  const data = rank === size - 1 ? rounded.slice() : new Float32Array(LONGEST);
  sum(`${algorithm} rounded`, data, { algorithm, compression: 'int8' });
  if (!Buffer.from(data.buffer).equals(Buffer.from(rounded.buffer))) wrong.push(`${algorithm} rounded`);
}

for (const Type of [Float32Array, Float64Array]) {
  const data = Type.from(inputs[rank].subarray(0, 256));
  const out = await world.allreduce(data, { name: Type.name, compression: 'int8', out: new Type(256), postscale: 2 });
  const isClose = (value, i) => Math.abs(value - (2 * exact[i]) / size) <= 2 * size * ROUNDING.int8 * magnitudeAt(i);
  if (!out.every(isClose) || !data.every((value, i) => value === inputs[rank][i])) wrong.push(`average ${Type.name}`);
}

report({ wrong, digests, shares });
await world.close();
