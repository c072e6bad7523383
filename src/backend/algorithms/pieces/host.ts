/** Work within one host, through shared memory. */

import type { Place } from '../../plan/steps.js';
import { type Blocks, type Builder, INPUT, OUTPUT, SHARED, sharedAt, tag } from './builder.js';

/** Where a host collects its result: shared memory, unless nobody else needs it. */
export const resultPlace = (b: Builder): Place => (b.alone ? OUTPUT : SHARED);

/**
 * Local rank i sums `shares[i]` over the host, and the place of that sum is returned. Uses one row of `rowLength`
 * slots per rank: row 0 for the sums, and row d for what comes from the rank d places after the one that sums.
 */
export function sumShares(b: Builder, shares: readonly Blocks[], rowLength: number, to: Place = SHARED): Place {
  if (b.alone) return INPUT;
  const size = b.locals.length;
  for (let row = 1; row < size; row++) {
    b.copy(shares[(b.localRank - row + size) % size] ?? [], INPUT, sharedAt(row * rowLength));
  }
  b.signal(tag('arrive'));
  if (b.localRank >= shares.length) return to;
  for (let row = 1; row < size; row++) {
    b.wait(b.locals[(b.localRank + row) % size], tag('arrive'));
    b.reduce(shares[b.localRank], sharedAt(row * rowLength), row === 1 ? INPUT : to, to);
  }
  return to;
}

/** Sums block 0 over a binomial tree towards `ranks[0]`, with one slot per rank. Returns the place of the sum. */
export function sumByTree(b: Builder, ranks: readonly number[], to: Place = SHARED): Place {
  const me = ranks.indexOf(b.rank);
  const slot = me === 0 ? to : sharedAt(me);
  let sum = INPUT;
  for (let distance = 1; me % (2 * distance) === 0 && me + distance < ranks.length; distance *= 2) {
    b.wait(ranks[me + distance], tag('arrive'));
    b.reduce([0], sharedAt(me + distance), sum, slot);
    sum = slot;
  }
  if (me > 0) {
    b.copy([0], sum, slot);
    b.signal(tag('arrive'));
  }
  return sum;
}

/** Local rank i has left `shares[i]` at `resultPlace`; every rank copies them all to its output. */
export function copyOutShares(b: Builder, shares: readonly Blocks[]): void {
  if (b.localRank < shares.length) b.signal(tag('release'));
  for (let i = 0; i < shares.length; i++) {
    const owner = (b.localRank + i) % shares.length;
    b.wait(b.locals[owner], tag('release'));
    b.copy(shares[owner], resultPlace(b), OUTPUT);
  }
}
