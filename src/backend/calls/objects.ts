/** Values of any kind that survives a structured clone. */

import { deserialize, serialize } from 'node:v8';
import { SealringError } from '../../common/errors.js';
import type { RootOptions } from '../api.js';
import { checkOptions, checkRank } from './arguments.js';
import * as collectives from './collectives.js';
import { viewsOf } from './lengths.js';
import { type Member, mapResult, type Round } from './round.js';

export const LARGEST_OBJECT_BYTES = 2 ** 30;

function pack(value: unknown): Uint8Array {
  try {
    return serialize(value);
  } catch (cause) {
    throw new TypeError(`this value cannot be sent: ${(cause as Error).message}`, { cause });
  }
}

/** Every rank sees all lengths, so all refuse together. */
function checkLengths(lengths: readonly number[]): void {
  const rank = lengths.findIndex((length) => !(length <= LARGEST_OBJECT_BYTES));
  if (rank < 0) return;
  throw new SealringError(
    'ERR_INPUT',
    `rank ${rank} sent an object of ${lengths[rank]} bytes; the limit is ${LARGEST_OBJECT_BYTES}`,
  );
}

/** Each in a buffer of its own, as typed arrays inside the value are views of it. */
const unpack = <V>(bytes: Uint8Array): V => deserialize(new Uint8Array(bytes)) as V;

export function allgatherObject<V>(member: Member, value: V, purpose = 'allgatherObject'): Round<V[]> {
  const mine = pack(value);
  return collectives.afterLengths(member, [mine.length], purpose, (lengths) => {
    checkLengths(lengths);
    return mapResult(collectives.gatherKnown(member, mine, lengths, {}), (all) => viewsOf(all, lengths).map(unpack<V>));
  });
}

export function broadcastObject<V>(member: Member, value: V, options: RootOptions): Round<V> {
  checkOptions(options);
  const root = checkRank(options.root ?? 0, 'root', member.size);
  const mine = root === member.rank ? pack(value) : undefined;
  return collectives.afterLengths(member, [mine?.length ?? 0], `broadcastObject from root ${root}`, (lengths) => {
    checkLengths(lengths);
    return mapResult(collectives.broadcast(member, mine ?? new Uint8Array(lengths[root]), { root }), unpack<V>);
  });
}
