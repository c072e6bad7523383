/**
 * The record of a transfer is its spec, shortened to a bounded size. Everything that other ranks learn of a call is
 * derived from it. Errors describe the call in the record's words, and the signature in every sealed segment is a hash
 * of those words. A rank that has joined gets the record itself as JSON, so the words are never parsed.
 */

import { createHash } from 'node:crypto';
import { totalOf } from '../planner/plan/lengths.js';
import type { CallSpec, Purpose } from './spec.js';

export interface CallRecord extends Omit<CallSpec, 'counts'> {
  /** Elements in the array that is cut up, or in each region; in all regions together if there are `parts`. */
  readonly length: number;
  /** The regions' lengths, if they differ. */
  readonly parts?: string;
}

const MOST_LISTED_LENGTHS = 16;

/** A list of lengths, or a digest of a long one. */
export function listLengths(lengths: readonly number[]): string {
  const list = lengths.join('+');
  return lengths.length <= MOST_LISTED_LENGTHS ? list : createHash('sha256').update(list).digest('hex').slice(0, 16);
}

/** `algorithm` takes the place of the spec's, once `auto` has chosen. */
export function recordOf({ counts, ...rest }: CallSpec, ranks: number, algorithm = rest.algorithm): CallRecord {
  const cutUp = rest.collective === 'reduceScatter' || rest.collective === 'scatter';
  if (typeof counts === 'number') return { ...rest, algorithm, length: cutUp ? counts * ranks : counts };
  return { ...rest, algorithm, length: totalOf(counts), parts: cutUp ? undefined : listLengths(counts) };
}

/** Names the call that a transfer serves. */
export function describePurpose(purpose: Purpose): string {
  switch (purpose.call) {
    case 'allgather':
      return `allgather of ${purpose.type}${purpose.algorithm === 'auto' ? '' : ` by ${purpose.algorithm}`}`;
    case 'gather':
      return `gather of ${purpose.type} to root ${purpose.root}`;
    case 'scatter':
      return `scatter of ${purpose.type} from root ${purpose.root}`;
    case 'alltoall':
      return `alltoall of ${purpose.type}`;
    case 'sparseAllreduce':
      return `sparseAllreduce of ${purpose.type} at ${purpose.indices} with op ${purpose.op}`;
    case 'broadcastObject':
    case 'broadcastParameters':
      return `${purpose.call} from root ${purpose.root}`;
    case 'allgatherObject':
      return purpose.call;
    case 'join':
      return 'the end of join';
    case 'adasum':
      return `adasum of ${purpose.length} ${purpose.type} times ${purpose.scale}`;
    case 'split':
      return `split ${purpose.number}`;
    case 'negotiation':
      return 'the negotiation of named calls';
    case 'fusion':
      return 'a batch of named calls';
    case 'refusal':
      return 'nothing, as it had refused the arguments of its call';
  }
}

/** A helper leaves a gap for the length, which its client's core fills. */
type Described = Omit<CallRecord, 'length'> & { readonly length: number | string };

/** The record in words. Ranks compare these to find a mismatch, so every argument must show. */
export function describeCall(record: Described): string {
  return record.context === undefined ? describeTransfer(record) : `${describeTransfer(record)}, ${record.context}`;
}

function describeTransfer(record: Described): string {
  const { collective, type, length, parts, algorithm, arithmetic, root, purpose } = record;
  if (collective === 'barrier') return purpose ? describePurpose(purpose) : 'barrier';
  const perRank = collective === 'allgather' || collective === 'gather' || collective === 'alltoall';
  const amount = `${length} ${type}${parts ? ` in parts ${parts}` : perRank ? ' per rank' : ''}`;
  const details = [
    arithmetic && `op ${arithmetic.op}`,
    root !== undefined && `root ${root}`,
    arithmetic && arithmetic.compression !== 'none' && `compression ${arithmetic.compression}`,
    arithmetic && arithmetic.prescale !== 1 && `prescale ${arithmetic.prescale}`,
    arithmetic && arithmetic.postscale !== 1 && `postscale ${arithmetic.postscale}`,
    `algorithm ${algorithm}`,
  ];
  // These two kinds reuse a longer recipe for shorter data, so their length is only an upper bound.
  const bound = purpose?.call === 'negotiation' || purpose?.call === 'fusion' ? 'up to ' : '';
  const transfer = `${collective} of ${bound}${amount} (${details.filter(Boolean).join(', ')})`;
  return purpose ? `${describePurpose(purpose)}, by ${transfer}` : transfer;
}
