/**
 * RS, Rabenseifner's algorithm (all-reduce paper, §III-B): recursive halving, then recursive doubling, over all ranks.
 * Any p. Sensitive to the order of ranks.
 * Cost: 2⌈lg p⌉ rounds; sends 2m(p−1)/p, and at worst seals and opens as much.
 */

import type { Algorithm } from '../../plan/steps.js';
import { flatAllreduce } from '../pieces/flat.js';
import { doubling } from '../pieces/patterns.js';

/** Even positions before odd ones, recursively, so that the largest halves pass between adjacent ranks. */
function neighboursFirst(ranks: number[]): number[] {
  if (ranks.length <= 2) return ranks;
  return [0, 1].flatMap((parity) => neighboursFirst(ranks.filter((_, i) => i % 2 === parity)));
}

export const rs: Algorithm = {
  collective: 'allreduce',
  name: 'rs',
  sumsOnce: true,
  ...flatAllreduce(doubling, neighboursFirst),
};
