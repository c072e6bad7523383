/** Work within one host, through shared memory. */

import type { Place } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { type Blocks, type Builder, INPUT, OUTPUT, SHARED, sharedAt, tag } from './builder.js';
import { ring } from './patterns.js';
import { largestHost } from './subgroups.js';
import { reduceScatter } from './summing.js';

/** Where a host collects its result: shared memory, unless nobody else needs it. */
export const resultPlace = (b: Builder): Place => (b.alone ? OUTPUT : SHARED);

/** A reduce-scatter within a host, over rows of shared slots that each have room for all shares. Row 0 is `SHARED`. */
export interface HostSum {
  rows(topology: Topology): number;
  /** Local rank i gets the sum of `shares[i]`, if there is such a share. Returns where that lies. */
  run(b: Builder, shares: readonly Blocks[], to?: Place): Place;
}

/**
 * Sums in one round. For each share, row d holds the contribution of the rank that is d + 1 places after the share's
 * owner. The owner accumulates in row 0, because it has just fetched those cache lines anyway.
 */
export const sumAtOnce: HostSum = {
  rows: (topology) => Math.max(1, largestHost(topology) - 1),
  run(b, shares, to = SHARED) {
    if (b.alone) return INPUT;
    const size = b.locals.length;
    const rowLength = shares.reduce((length, blocks) => length + blocks.length, 0);
    for (let row = 1; row < size; row++) {
      b.copy(shares[(b.localRank - row + size) % size] ?? [], INPUT, sharedAt((row - 1) * rowLength));
    }
    b.signal(tag('arrive'));
    if (b.localRank >= shares.length) return to;
    for (let row = 1; row < size; row++) {
      b.wait(b.locals[(b.localRank + row) % size], tag('arrive'));
      b.reduce(shares[b.localRank], sharedAt((row - 1) * rowLength), row === 1 ? INPUT : to, to);
    }
    return to;
  },
};

/** ℓ−1 rounds, in which ranks add their input to one share after another: hardly any copying, and only one row. */
export const sumInTurn: HostSum = {
  rows: () => 1,
  run(b, shares, to = SHARED) {
    if (b.alone) return INPUT;
    const host = { members: b.locals, piece: (member: number): Blocks => shares[member] ?? [] };
    reduceScatter(b, host, { pattern: ring, from: INPUT, work: SHARED, to });
    return to;
  },
};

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
