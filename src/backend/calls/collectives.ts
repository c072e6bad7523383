/** Each collective as the transfers that a lane runs for it. Arguments are checked here, before anything is sent. */

import { SealringError } from '../../common/errors.js';
import type {
  AllgatherOptions,
  AllreduceOptions,
  AlltoallOptions,
  AlltoallResult,
  BroadcastOptions,
  Output,
  ReduceOptions,
  ReduceScatterOptions,
  RootOptions,
  TypedArray,
} from '../api.js';
import { evenParts, totalOf } from '../planner/plan/lengths.js';
import { adasum } from './adasum.js';
import { algorithmOf } from './algorithm-option.js';
import { apartFrom, arithmeticOf, checkOut, checkRank } from './arguments.js';
import { elementTypeOf, newArrayLike } from './element-types.js';
import { type CallSpec, type Purpose, uniform } from './spec.js';
import { type Member, NOTHING, type Transfer } from './transfer.js';

/** Tells all ranks each rank's `lengths`, then goes on. */
export function afterLengths<Result>(
  { size }: Member,
  lengths: ArrayLike<number>,
  purpose: Purpose,
  next: (all: number[]) => Transfer<Result>,
): Transfer<Result> {
  const output = new Float64Array(size * lengths.length);
  const spec: CallSpec = {
    collective: 'allgather',
    type: 'float64',
    counts: lengths.length,
    algorithm: 'auto',
    purpose,
  };
  const checked = (length: number, index: number): number => {
    if (Number.isSafeInteger(length) && length >= 0) return length;
    throw new SealringError('ERR_INPUT', `rank ${Math.floor(index / lengths.length)} gave ${length} as a length`);
  };
  return { spec, input: Float64Array.from(lengths), output, next: () => next(Array.from(output, checked)) };
}

/**
 * If `out` turns out to have the wrong length, it is refused only after the call, as the other ranks are in that call
 * already.
 */
function outputFor<T extends TypedArray>(data: T, out: T | undefined, length: number): { output: T; refusal?: Error } {
  if (out?.length === length) return { output: out };
  return {
    output: newArrayLike(data, length),
    refusal: out && new RangeError(`out must have ${length} elements, not ${out.length}`),
  };
}

/** One transfer, in place or into `out`; several for Adasum. */
export function allreduce<T extends TypedArray>(member: Member, data: T, options: AllreduceOptions<T>): Transfer<T> {
  const type = elementTypeOf(data, 'data', options.dtype);
  const algorithm = algorithmOf('allreduce', options.algorithm);
  if (options.op === 'adasum') return adasum(member, data, type, options);
  const spec: CallSpec = {
    collective: 'allreduce',
    type,
    counts: data.length,
    algorithm,
    arithmetic: arithmeticOf(type, options),
  };
  if (options.out === undefined) return { spec, input: data, output: data, result: data };
  const output = checkOut(options.out, data, data.length);
  return { spec, input: apartFrom(output, data, 0), output, result: output };
}

/** One transfer, which writes only on the root. */
export function reduce<T extends TypedArray>({ rank, size }: Member, data: T, options: ReduceOptions<T>): Transfer<T> {
  const type = elementTypeOf(data, 'data', options.dtype);
  const root = checkRank(options.root ?? 0, 'root', size);
  const spec: CallSpec = {
    collective: 'reduce',
    type,
    counts: data.length,
    algorithm: algorithmOf('reduce', options.algorithm),
    root,
    arithmetic: arithmeticOf(type, options),
  };
  const output = rank === root && options.out !== undefined ? checkOut(options.out, data, data.length) : data;
  return { spec, input: apartFrom(output, data, 0), output, result: output };
}

/** One transfer, in place. */
export function broadcast<T extends TypedArray>({ size }: Member, data: T, options: BroadcastOptions): Transfer<T> {
  const type = elementTypeOf(data, 'data');
  const algorithm = algorithmOf('broadcast', options.algorithm);
  const root = checkRank(options.root ?? 0, 'root', size);
  return {
    spec: { collective: 'broadcast', type, counts: data.length, algorithm, root },
    input: data,
    output: data,
    result: data,
  };
}

/** An all-gather, or with `root` a gather, whose lengths are known. */
export function gatherKnown<T extends TypedArray>(
  { rank, size }: Member,
  data: T,
  counts: number | number[],
  options: Output<T> & RootOptions & { algorithm?: string },
): Transfer<T> {
  const { root, out, algorithm = 'auto' } = options;
  const total = typeof counts === 'number' ? counts * size : totalOf(counts);
  const before = typeof counts === 'number' ? counts * rank : totalOf(counts.slice(0, rank));
  const { output, refusal } =
    root === undefined || root === rank ? outputFor(data, out, total) : outputFor(data, undefined, 0);
  const spec: CallSpec = {
    collective: root === undefined ? 'allgather' : 'gather',
    type: elementTypeOf(data, 'data'),
    counts,
    algorithm,
    root,
  };
  return { spec, input: apartFrom(output, data, before), output, result: output, refusal };
}

/** Two transfers, the lengths and then the data. It is one if `out` shows that all lengths are equal. */
export function allgather<T extends TypedArray>(member: Member, data: T, options: AllgatherOptions<T>): Transfer<T> {
  const type = elementTypeOf(data, 'data');
  const known = {
    algorithm: algorithmOf('allgather', options.algorithm),
    out: options.out === undefined ? undefined : checkOut(options.out, data),
  };
  if (known.out?.length === member.size * data.length) return gatherKnown(member, data, data.length, known);
  return afterLengths(member, [data.length], { call: 'allgather', type, algorithm: known.algorithm }, (all) =>
    gatherKnown(member, data, uniform(all), known),
  );
}

/** Two transfers: the lengths, and then the data. */
export function gather<T extends TypedArray>(member: Member, data: T, options: RootOptions & Output<T>): Transfer<T> {
  const type = elementTypeOf(data, 'data');
  const known = {
    root: checkRank(options.root ?? 0, 'root', member.size),
    out: options.out === undefined ? undefined : checkOut(options.out, data),
  };
  return afterLengths(member, [data.length], { call: 'gather', type, root: known.root }, (all) =>
    gatherKnown(member, data, uniform(all), known),
  );
}

/** Two transfers: the root's length, and then the data. */
export function scatter<T extends TypedArray>(member: Member, data: T, options: RootOptions & Output<T>): Transfer<T> {
  const type = elementTypeOf(data, 'data');
  const root = checkRank(options.root ?? 0, 'root', member.size);
  const out = options.out === undefined ? undefined : checkOut(options.out, data);
  return afterLengths(member, [data.length], { call: 'scatter', type, root }, (all) => {
    const parts = evenParts(all[root], member.size);
    const { output, refusal } = outputFor(data, out, parts[member.rank]);
    const spec: CallSpec = { collective: 'scatter', type, counts: uniform(parts), algorithm: 'auto', root };
    return { spec, input: apartFrom(output, data), output, result: output, refusal };
  });
}

/** One transfer, as the parts follow from the length. */
export function reduceScatter<T extends TypedArray>(
  { rank, size }: Member,
  data: T,
  options: ReduceScatterOptions<T>,
): Transfer<T> {
  const type = elementTypeOf(data, 'data', options.dtype);
  const parts = evenParts(data.length, size);
  const output = options.out === undefined ? newArrayLike(data, parts[rank]) : checkOut(options.out, data, parts[rank]);
  const spec: CallSpec = {
    collective: 'reduceScatter',
    type,
    counts: uniform(parts),
    algorithm: algorithmOf('reduceScatter', options.algorithm),
    arithmetic: arithmeticOf(type, options),
  };
  return { spec, input: apartFrom(output, data), output, result: output };
}

/** The elements that an alltoall sends to each rank. */
export function splitsOf(length: number, size: number, given: ArrayLike<number> | undefined): number[] {
  if (given === undefined) {
    if (length % size === 0) return evenParts(length, size);
    throw new RangeError(`without splits, the length of data must be a multiple of ${size}, not ${length}`);
  }
  if (typeof given !== 'object' || given === null) throw new TypeError('splits must be a list of numbers');
  const splits = Array.from(given);
  if (splits.length !== size || !splits.every((count) => Number.isSafeInteger(count) && count >= 0)) {
    throw new RangeError(
      `splits must be ${size} whole numbers, one for each rank, not [${splits.slice(0, 32).join(', ')}]`,
    );
  }
  if (totalOf(splits) !== length)
    throw new RangeError(`splits add up to ${totalOf(splits)}, but data has ${length} elements`);
  return splits;
}

/** Two transfers, the splits and then the data. It is one if `out` shows that all parts are equal. */
export function alltoall<T extends TypedArray>(
  member: Member,
  data: T,
  options: AlltoallOptions & Output<T>,
): Transfer<AlltoallResult<T>> {
  const { rank, size } = member;
  const type = elementTypeOf(data, 'data');
  const algorithm = algorithmOf('alltoall', options.algorithm);
  const mine = splitsOf(data.length, size, options.splits);
  const out = options.out === undefined ? undefined : checkOut(options.out, data);
  const exchange = (counts: number | number[]): Transfer<AlltoallResult<T>> => {
    const splits = mine.map((_, from) => (typeof counts === 'number' ? counts : counts[from * size + rank]));
    const { output, refusal } = outputFor(data, out, totalOf(splits));
    const spec: CallSpec = { collective: 'alltoall', type, counts, algorithm };
    return { spec, input: apartFrom(output, data), output, result: { data: output, splits }, refusal };
  };
  if (options.splits === undefined && out?.length === data.length) return exchange(mine[0]);
  return afterLengths(member, mine, { call: 'alltoall', type }, (all) => exchange(uniform(all)));
}

export const BARRIER: Transfer<undefined> = {
  spec: { collective: 'barrier', type: 'uint8', counts: 0, algorithm: 'auto' },
  input: NOTHING,
  output: NOTHING,
  result: undefined,
};

/** Takes the place of a call whose arguments this rank has refused. It pairs only with the other ranks' refusals. */
export const REFUSAL: Transfer<undefined> = { ...BARRIER, spec: { ...BARRIER.spec, purpose: { call: 'refusal' } } };
