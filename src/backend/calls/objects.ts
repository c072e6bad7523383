/** Values of any kind that survives a structured clone. */

import { SealringError } from '../../common/errors.js';
import type { RootOptions } from '../api.js';
import { viewsOf } from '../planner/plan/lengths.js';
import { checkRank } from './arguments.js';
import { readClone, writeClone } from './clone.js';
import * as collectives from './collectives.js';
import type { Purpose } from './spec.js';
import { type Member, mapResult, type Transfer } from './transfer.js';

export const LARGEST_OBJECT_BYTES = 2 ** 30;

/**
 * A rank whose value cannot be sent still takes part, and gives this as its length. All ranks then fail that call, and
 * no other.
 */
const UNSENDABLE = Number.MAX_SAFE_INTEGER;

interface Packed {
  readonly bytes: Uint8Array;
  readonly length: number;
  readonly error?: Error;
}

function pack(value: unknown): Packed {
  try {
    const bytes = writeClone(value);
    return { bytes, length: bytes.length };
  } catch (error) {
    return { bytes: new Uint8Array(), length: UNSENDABLE, error: error as Error };
  }
}

/** Every rank sees all lengths, so all refuse together. */
function refusalFor(lengths: readonly number[], mine: Packed | undefined): Transfer<never> | undefined {
  const rank = lengths.findIndex((length) => length > LARGEST_OBJECT_BYTES);
  if (rank < 0) return undefined;
  const reason =
    lengths[rank] === UNSENDABLE
      ? `rank ${rank} has a value that cannot be sent, as it does not survive a structured clone`
      : `rank ${rank} sent an object of ${lengths[rank]} bytes; the limit is ${LARGEST_OBJECT_BYTES}`;
  return mapResult(collectives.BARRIER, () => {
    throw mine?.error ?? new SealringError('ERR_INPUT', reason);
  });
}

/** The clones' lengths, and then the clones. */
export function allgatherObject<V>(
  member: Member,
  value: V,
  purpose: Purpose = { call: 'allgatherObject' },
): Transfer<V[]> {
  const mine = pack(value);
  const gather = (lengths: number[]): Transfer<V[]> =>
    mapResult(collectives.gatherKnown(member, mine.bytes, lengths, {}), (all) =>
      viewsOf(all, lengths).map(readClone<V>),
    );
  return collectives.afterLengths(member, [mine.length], purpose, (all) => refusalFor(all, mine) ?? gather(all));
}

/** The length of the root's clone, and then the clone. */
export function broadcastObject<V>(member: Member, value: V, options: RootOptions): Transfer<V> {
  const root = checkRank(options.root ?? 0, 'root', member.size);
  const mine = root === member.rank ? pack(value) : undefined;
  const spread = (lengths: number[]): Transfer<V> =>
    mapResult(collectives.broadcast(member, mine?.bytes ?? new Uint8Array(lengths[root]), { root }), readClone<V>);
  const purpose = { call: 'broadcastObject', root } as const;
  return collectives.afterLengths(member, [mine?.length ?? 0], purpose, (all) => refusalFor(all, mine) ?? spread(all));
}
