/** A transfer's arguments without its arrays: all that ranks must agree on. */

import type { Collective } from '../planner/plan/steps.js';
import type { Arithmetic, ElementType } from './element-types.js';

/** The call that a transfer serves, where that is more than the transfer itself. */
export type Purpose =
  // These begin by telling all ranks each other's lengths.
  | { readonly call: 'allgather'; readonly type: ElementType; readonly algorithm: string }
  | { readonly call: 'gather' | 'scatter'; readonly type: ElementType; readonly root: number }
  | { readonly call: 'alltoall'; readonly type: ElementType }
  | { readonly call: 'sparseAllreduce'; readonly type: ElementType; readonly indices: ElementType; readonly op: string }
  | { readonly call: 'broadcastObject' | 'broadcastParameters'; readonly root: number }
  | { readonly call: 'allgatherObject' | 'join' }
  // These do not.
  | { readonly call: 'adasum'; readonly type: ElementType; readonly length: number; readonly scale: number }
  | { readonly call: 'split'; readonly number: number }
  | { readonly call: 'negotiation' | 'fusion' | 'refusal' };

export interface CallSpec {
  readonly collective: Collective;
  readonly type: ElementType;
  /** Elements in each region (see plan/steps.ts), or in every region alike. */
  readonly counts: number | readonly number[];
  /** A name, or `auto`. */
  readonly algorithm: string;
  readonly root?: number;
  readonly arithmetic?: Arithmetic;
  readonly purpose?: Purpose;
  /** What else the ranks must agree on, in words, such as the grouped call that this is a part of. */
  readonly context?: string;
}

/** Whether two transfers have the same arguments. */
export const sameSpec = (a: CallSpec, b: CallSpec): boolean =>
  a === b || (sameKind(a, b) && sameCounts(a.counts, b.counts));

/** Whether two transfers differ in their lengths at most. */
export function sameKind(a: CallSpec, b: CallSpec): boolean {
  return (
    a.collective === b.collective &&
    a.type === b.type &&
    a.algorithm === b.algorithm &&
    a.root === b.root &&
    a.context === b.context &&
    sameFields(a.arithmetic, b.arithmetic) &&
    sameFields(a.purpose, b.purpose)
  );
}

function sameFields<T extends object>(a: T | undefined, b: T | undefined): boolean {
  if (a === undefined || b === undefined) return a === b;
  for (const key in a) if (a[key] !== b[key]) return false;
  return true;
}

function sameCounts(a: CallSpec['counts'], b: CallSpec['counts']): boolean {
  if (typeof a === 'number' || typeof b === 'number') return a === b;
  return a.length === b.length && a.every((count, region) => count === b[region]);
}

export function longestRegion({ counts }: CallSpec): number {
  return typeof counts === 'number' ? counts : counts.reduce((a, b) => Math.max(a, b), 0);
}

/** Equal for equal specs, and cheap. */
export const hashOf = ({ counts }: CallSpec): number =>
  typeof counts === 'number' ? counts : counts.reduce((hash, count) => (hash * 31 + count) % 2 ** 30, 0);

/** One number in place of a list of equal ones. */
export const uniform = (counts: number[]): number | number[] =>
  counts.every((count) => count === counts[0]) ? counts[0] : counts;
