/** The table at the top of steps.ts, as functions. */

import type { Collective } from './steps.js';

export interface Regions {
  readonly first: number;
  readonly stride: number;
  readonly count: number;
}

/** How many regions a call on `size` ranks has in all. */
export function regionCount(collective: Collective, size: number): number {
  if (collective === 'barrier') return 0;
  if (collective === 'alltoall') return size * size;
  return collective === 'allreduce' || collective === 'reduce' || collective === 'broadcast' ? 1 : size;
}

/** How many regions make up the largest input of a call. */
export function regionsInInput(collective: Collective, size: number): number {
  return collective === 'scatter' || collective === 'reduceScatter' || collective === 'alltoall' ? size : 1;
}

/** The regions that a rank's input holds. */
export function inputRegions(collective: Collective, size: number, root: number, rank: number): Regions {
  if (collective === 'allgather' || collective === 'gather') return { first: rank, stride: 1, count: 1 };
  if (collective === 'alltoall') return { first: rank * size, stride: 1, count: size };
  const givesNothing = (collective === 'broadcast' || collective === 'scatter') && rank !== root;
  return { first: 0, stride: 1, count: givesNothing ? 0 : regionCount(collective, size) };
}

/** Whether the region starts out in this rank's input. */
export function holdsInput(collective: Collective, size: number, root: number, rank: number, region: number): boolean {
  const { first, count } = inputRegions(collective, size, root, rank);
  return region >= first && region < first + count;
}

/** The regions that a rank's output holds: `count` of them, `stride` apart. */
export function outputRegions(collective: Collective, size: number, root: number, rank: number): Regions {
  if (collective === 'scatter' || collective === 'reduceScatter') return { first: rank, stride: 1, count: 1 };
  if (collective === 'alltoall') return { first: rank, stride: size, count: size };
  const isRooted = collective === 'reduce' || collective === 'gather';
  const getsNothing = collective === 'broadcast' ? rank === root : isRooted && rank !== root;
  return { first: 0, stride: 1, count: getsNothing ? 0 : regionCount(collective, size) };
}

export const isReduction = (collective: Collective): boolean =>
  collective === 'allreduce' || collective === 'reduce' || collective === 'reduceScatter';
