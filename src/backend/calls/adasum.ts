/**
 * Adasum: a ⊕ b = (1 − a·b / 2|a|²) a + (1 − a·b / 2|b|²) b, over a binary tree of the ranks.
 * Each rank combines one part of all ranks' vectors, and the parts' dot products are summed once for each level.
 * Cost: an alltoall, ⌈lg p⌉ small allreduces and an allgather; a rank sends about 2m.
 */

import type { AllreduceOptions, TypedArray } from '../api.js';
import { evenParts } from '../planner/plan/lengths.js';
import { arithmeticOf, checkOut } from './arguments.js';
import { type ElementType, isFloat, newArray } from './element-types.js';
import { halfBits, widenHalves } from './halves.js';
import { type CallSpec, uniform } from './spec.js';
import type { Member, Transfer } from './transfer.js';

type Vector = Float32Array | Float64Array;

const SUM = { op: 'sum', compression: 'none', prescale: 1, postscale: 1 } as const;

function products(a: Vector, b: Vector): number[] {
  let [ab, aa, bb] = [0, 0, 0];
  for (let i = 0; i < a.length; i++) {
    ab += a[i] * b[i];
    aa += a[i] * a[i];
    bb += b[i] * b[i];
  }
  return [ab, aa, bb];
}

function combineInto(a: Vector, b: Vector, [ab, aa, bb]: Float64Array): void {
  const [ofA, ofB] = [aa, bb].map((square) => (square === 0 ? 1 : 1 - ab / (2 * square)));
  for (let i = 0; i < a.length; i++) a[i] = ofA * a[i] + ofB * b[i];
}

/** The transfers of one Adasum, with the arithmetic between them. */
export function adasum<T extends TypedArray>(
  { rank, size }: Member,
  data: T,
  type: ElementType,
  options: AllreduceOptions<T>,
): Transfer<T> {
  if (!isFloat(type)) throw new TypeError(`op adasum is for floats, but data holds ${type}`);
  const { prescale, postscale } = arithmeticOf(type, { ...options, op: 'sum' });
  // Scaling every vector scales the result alike, so both factors can wait until the end.
  const scale = prescale * postscale;
  const output = options.out === undefined ? data : checkOut(options.out, data, data.length);
  const half = type === 'float16' || type === 'bfloat16' ? type : undefined;
  const parts = evenParts(data.length, size);
  const length = parts[rank];
  const received = newArray(type, size * length);
  const purpose = { call: 'adasum', type, length: data.length, scale } as const;
  const common = { type, algorithm: 'auto', purpose };

  const share = (mine: Vector): Transfer<T> => {
    if (scale !== 1) for (let i = 0; i < length; i++) mine[i] *= scale;
    const input = half ? Uint16Array.from(mine, (value) => halfBits(value, half)) : mine;
    return { spec: { ...common, collective: 'allgather', counts: uniform(parts) }, input, output, result: output };
  };

  /** Neighbours pair up, and an odd one out moves up a level as it is. */
  const level = (vectors: Vector[]): Transfer<T> => {
    if (vectors.length === 1) return share(vectors[0]);
    const pairs = Array.from({ length: vectors.length >> 1 }, (_, i) => [vectors[2 * i], vectors[2 * i + 1]]);
    const sums = Float64Array.from(pairs.flatMap(([a, b]) => products(a, b)));
    const next = (): Transfer<T> => {
      for (const [i, [a, b]] of pairs.entries()) combineInto(a, b, sums.subarray(3 * i));
      return level(vectors.filter((_, i) => i % 2 === 0));
    };
    const spec: CallSpec = {
      ...common,
      collective: 'allreduce',
      type: 'float64',
      counts: sums.length,
      arithmetic: SUM,
    };
    return { spec, input: sums, output: sums, next };
  };

  const counts = data.length % size === 0 ? length : parts.flatMap(() => parts);
  const next = (): Transfer<T> => {
    const all = half ? widenHalves(received as Uint16Array, half) : (received as Vector);
    return level(parts.map((_, from) => all.subarray(from * length, (from + 1) * length)));
  };
  return { spec: { ...common, collective: 'alltoall', counts }, input: data, output: received, next };
}
