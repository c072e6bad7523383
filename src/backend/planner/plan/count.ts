/** The seven metrics of the all-reduce and all-gather papers, read off a plan. */

import { partLength, totalOf } from './lengths.js';
import type { Plan, Shape } from './steps.js';
import { Tally } from './tally.js';

/**
 * In the papers' notation, r counts rounds and s counts bytes. The second letter stands for communication, reduction,
 * encryption or decryption.
 */
export const METRICS = ['rc', 'sc', 'sr', 're', 'se', 'rd', 'sd'] as const;

export type Metrics = Record<(typeof METRICS)[number], number>;

export interface Counting {
  /** Elements in each region: one number for all, or a list. */
  readonly length: number | readonly number[];
  readonly elementBytes: number;
  /** Count handovers through shared memory as communication, as the papers do for their flat algorithms. */
  readonly withinHosts?: boolean;
}

/** One rank's metrics. `se` and `sd` are what the call adds to `sealedBytes` and `openedBytes` of `stats()`. */
export function countPlan(plan: Plan, { split }: Shape, { length, elementBytes, withinHosts }: Counting): Metrics {
  const blockBytes = (block: number): number => {
    const elements = typeof length === 'number' ? length : length[Math.floor(block / split)];
    return partLength(elements, split, block % split) * elementBytes;
  };
  const tally = new Tally(plan, (blocks) => blocks.reduce((bytes, block) => bytes + blockBytes(block), 0));
  return {
    rc: (withinHosts ? tally.allRounds : tally.networkRounds).count,
    sc: Math.max(totalOf(tally.sends), totalOf(tally.recvs) + (withinHosts ? tally.receivedLocally : 0)),
    sr: tally.reduced,
    re: tally.seals,
    se: tally.sealed,
    rd: tally.opens,
    sd: tally.opened,
  };
}

/** Each metric's maximum over the ranks. */
export function largestCounts(counts: readonly Metrics[]): Metrics {
  const largest = (name: keyof Metrics): number => Math.max(0, ...counts.map((count) => count[name]));
  return Object.fromEntries(METRICS.map((name) => [name, largest(name)])) as Metrics;
}
