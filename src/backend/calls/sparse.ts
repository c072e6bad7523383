/** An allreduce of the few rows that each rank has: all are gathered, and every rank adds them up in rank order. */

import { SealringError } from '../../common/errors.js';
import type { Sparse, SparseOptions } from '../api.js';
import { afterLengths, gatherKnown } from './collectives.js';
import { elementTypeOf, newArrayLike } from './element-types.js';
import { andThen, type Member, mapResult, type Transfer } from './transfer.js';

const INDEX_TYPES = ['int32', 'uint32', 'int64', 'uint64'];

function checkWidths(rowCounts: readonly number[], valueCounts: readonly number[]): void {
  const first = rowCounts.findIndex((count) => count > 0);
  const width = first < 0 ? 0 : valueCounts[first] / rowCounts[first];
  const other = rowCounts.findIndex((count, rank) => valueCounts[rank] !== count * width);
  if (other < 0) return;
  throw new SealringError(
    'ERR_MISMATCH',
    `sparseAllreduce: rank ${first} has rows of ${width} values, but rank ${other} of ${valueCounts[other] / rowCounts[other]}`,
  );
}

function coalesce({ indices, values }: Sparse, divisor: number): Sparse {
  const width = indices.length === 0 ? 0 : values.length / indices.length;
  const sorted = indices.slice().sort();
  const rowOf = new Map<number | bigint, number>();
  for (const index of sorted) {
    if (rowOf.has(index)) continue;
    sorted[rowOf.size] = index;
    rowOf.set(index, rowOf.size);
  }
  const sums = new Float64Array(rowOf.size * width);
  for (let from = 0; from < indices.length; from++) {
    const start = (rowOf.get(indices[from]) as number) * width;
    for (let i = 0; i < width; i++) sums[start + i] += values[from * width + i];
  }
  const merged = newArrayLike(values, sums.length);
  for (let i = 0; i < sums.length; i++) merged[i] = sums[i] / divisor;
  return { indices: sorted.slice(0, rowOf.size), values: merged };
}

/** The lengths, the indices and then the values. The rows are copied at once. */
export function sparseAllreduce<S extends Sparse>(member: Member, rows: S, options: SparseOptions): Transfer<S> {
  const { op = 'average' } = options;
  const [indexType, valueType] = [elementTypeOf(rows?.indices, 'indices'), elementTypeOf(rows?.values, 'values')];
  if (!INDEX_TYPES.includes(indexType)) throw new TypeError(`indices must be 32- or 64-bit integers, not ${indexType}`);
  if (valueType !== 'float32' && valueType !== 'float64')
    throw new TypeError(`values must be float32 or float64, not ${valueType}`);
  if (op !== 'average' && op !== 'sum') throw new RangeError(`op must be average or sum here, not ${String(op)}`);
  const [indices, values] = [rows.indices.slice(), rows.values.slice()];
  if (values.length > 0 && values.length % indices.length !== 0) {
    throw new RangeError(`${values.length} values are not ${indices.length} rows of one width`);
  }
  const purpose = { call: 'sparseAllreduce', type: valueType, indices: indexType, op } as const;
  return afterLengths(member, [indices.length, values.length], purpose, (all) => {
    const [rowCounts, valueCounts] = [0, 1].map((column) => all.filter((_, i) => i % 2 === column));
    checkWidths(rowCounts, valueCounts);
    return andThen(gatherKnown(member, indices, rowCounts, {}), (allIndices) =>
      mapResult(
        gatherKnown(member, values, valueCounts, {}),
        (allValues) => coalesce({ indices: allIndices, values: allValues }, op === 'sum' ? 1 : member.size) as S,
      ),
    );
  });
}
