/** A call's arguments without its arrays: all that ranks must agree on. */

import { createHash } from 'node:crypto';
import type { Collective } from '../plan/steps.js';
import type { Arithmetic, ElementType } from './element-types.js';
import { totalOf } from './lengths.js';

export interface CallSpec {
  readonly collective: Collective;
  readonly type: ElementType;
  /** Elements in each region (see plan/steps.ts), or in every region alike. */
  readonly counts: number | readonly number[];
  /** A name, or `auto`. */
  readonly algorithm: string;
  readonly root?: number;
  readonly arithmetic?: Arithmetic;
  /** Set on a round that serves another call, such as `allgather of float32: the lengths`. */
  readonly purpose?: string;
}

export const sameSpec = (a: CallSpec, b: CallSpec): boolean => sameKind(a, b) && sameCounts(a.counts, b.counts);

/** Whether two calls differ in their lengths at most. */
export function sameKind(a: CallSpec, b: CallSpec): boolean {
  const [x, y] = [a.arithmetic, b.arithmetic];
  return (
    a.collective === b.collective &&
    a.type === b.type &&
    a.algorithm === b.algorithm &&
    a.root === b.root &&
    a.purpose === b.purpose &&
    x?.op === y?.op &&
    x?.compression === y?.compression &&
    x?.prescale === y?.prescale &&
    x?.postscale === y?.postscale
  );
}

function sameCounts(a: CallSpec['counts'], b: CallSpec['counts']): boolean {
  if (typeof a === 'number' || typeof b === 'number') return a === b;
  return a.length === b.length && a.every((count, region) => count === b[region]);
}

export const uniform = (counts: number[]): number | number[] =>
  counts.every((count) => count === counts[0]) ? counts[0] : counts;

function describeCounts({ collective, counts, type }: CallSpec, ranks: number): string {
  if (collective === 'reduceScatter' || collective === 'scatter') {
    return `${typeof counts === 'number' ? counts * ranks : totalOf(counts)} ${type}`;
  }
  if (typeof counts === 'number') {
    return `${counts} ${type}${collective === 'allgather' || collective === 'gather' || collective === 'alltoall' ? ' per rank' : ''}`;
  }
  if (counts.length <= 16) return `${counts.join('+')} ${type}`;
  return `${totalOf(counts)} ${type} in parts ${createHash('sha256').update(counts.join()).digest('hex').slice(0, 16)}`;
}

/** The call in words. Ranks compare these to find a mismatch, so every argument must show. */
export function describeCall(spec: CallSpec, algorithm: string, ranks: number): string {
  const { collective, arithmetic, root, purpose } = spec;
  if (collective === 'barrier') return 'barrier';
  const details = [
    arithmetic && `op ${arithmetic.op}`,
    root !== undefined && `root ${root}`,
    arithmetic && arithmetic.compression !== 'none' && `compression ${arithmetic.compression}`,
    arithmetic && arithmetic.prescale !== 1 && `prescale ${arithmetic.prescale}`,
    arithmetic && arithmetic.postscale !== 1 && `postscale ${arithmetic.postscale}`,
    `algorithm ${algorithm}`,
  ];
  const call = `${collective} of ${describeCounts(spec, ranks)} (${details.filter(Boolean).join(', ')})`;
  return purpose ? `${purpose}, by ${call}` : call;
}
