/** Where each block of a plan lies in the caller's arrays. */

import { holdsInput, outputRegions, regionCount } from '../planner/plan/blocks.js';
import { partLength } from '../planner/plan/lengths.js';
import type { CallSpec } from './spec.js';

export function longestRegion({ counts }: CallSpec): number {
  return typeof counts === 'number' ? counts : counts.reduce((a, b) => Math.max(a, b), 0);
}

/**
 * Input offset, output offset and count for each of `blocks`. Each array holds its regions back to back. Within a
 * region, blocks begin at multiples of `grain` elements.
 */
export function extentsOf(
  spec: CallSpec,
  blocks: readonly number[],
  split: number,
  rank: number,
  size: number,
  grain = 1,
): Float64Array {
  const { collective, counts, root = 0 } = spec;
  const countOf = (region: number): number => (typeof counts === 'number' ? counts : counts[region]);
  const startsOf = (regions: readonly number[]): Map<number, number> => {
    let end = 0;
    return new Map(
      regions.map((region) => {
        end += countOf(region);
        return [region, end - countOf(region)];
      }),
    );
  };
  const first = collective === 'alltoall' ? rank * size : 0;
  const candidates = Array.from({ length: Math.min(size, regionCount(collective, size)) }, (_, i) => first + i);
  const inputStarts = startsOf(candidates.filter((region) => holdsInput(collective, size, root, rank, region)));
  const outputs = outputRegions(collective, size, root, rank);
  const outputStarts = startsOf(Array.from({ length: outputs.count }, (_, i) => outputs.first + i * outputs.stride));

  const extents = new Float64Array(3 * blocks.length);
  for (const [index, block] of blocks.entries()) {
    const [region, part] = [Math.floor(block / split), block % split];
    const count = countOf(region);
    const grains = Math.ceil(count / grain);
    const offset = Math.min(count, grain * (part * Math.floor(grains / split) + Math.min(part, grains % split)));
    extents[3 * index] = (inputStarts.get(region) ?? 0) + offset;
    extents[3 * index + 1] = (outputStarts.get(region) ?? 0) + offset;
    extents[3 * index + 2] = Math.min(count - offset, grain * partLength(grains, split, part));
  }
  return extents;
}
