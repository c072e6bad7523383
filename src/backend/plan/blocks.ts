/** The table at the top of steps.ts, as functions. */

import type { Collective } from './steps.js';

export function regionCount(collective: Collective, size: number): number {
  if (collective === 'barrier') return 0;
  if (collective === 'alltoall') return size * size;
  return collective === 'allreduce' || collective === 'reduce' || collective === 'broadcast' ? 1 : size;
}

/** How many regions make up the largest input of a call. */
export function regionsInInput(collective: Collective, size: number): number {
  return collective === 'scatter' || collective === 'reduceScatter' || collective === 'alltoall' ? size : 1;
}

export function holdsInput(collective: Collective, size: number, root: number, rank: number, region: number): boolean {
  if (collective === 'broadcast' || collective === 'scatter') return rank === root;
  if (collective === 'allgather' || collective === 'gather') return region === rank;
  return collective !== 'alltoall' || Math.floor(region / size) === rank;
}

/** The regions that a rank's output holds. */
export function outputRegions(collective: Collective, size: number, root: number, rank: number): number[] {
  if (collective === 'scatter' || collective === 'reduceScatter') return [rank];
  if (collective === 'alltoall') return Array.from({ length: size }, (_, from) => from * size + rank);
  if ((collective === 'reduce' || collective === 'gather') && rank !== root) return [];
  if (collective === 'broadcast' && rank === root) return [];
  return Array.from({ length: regionCount(collective, size) }, (_, region) => region);
}

export const isReduction = (collective: Collective): boolean =>
  collective === 'allreduce' || collective === 'reduce' || collective === 'reduceScatter';
