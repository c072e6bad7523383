/** Values of any kind that survives a structured clone. */

import { deserialize, serialize } from 'node:v8';
import { checkRank } from './calls/arguments.js';
import type { Member, Round } from './calls/collectives.js';
import * as collectives from './calls/collectives.js';
import { SealringError } from './errors.js';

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
export const unpack = <V>(bytes: Uint8Array): V => deserialize(new Uint8Array(bytes)) as V;

export function allgatherObject(member: Member, value: unknown): Round<Uint8Array[]> {
  const mine = pack(value);
  return collectives.afterLengths(member, [mine.length], 'allgatherObject', (lengths) => {
    checkLengths(lengths);
    const { spec, input, output } = collectives.gatherKnown(member, mine, lengths, {});
    let end = 0;
    const result = lengths.map((length) => {
      end += length;
      return (output as Uint8Array).subarray(end - length, end);
    });
    return { spec, input, output, result };
  });
}

export function broadcastObject(member: Member, value: unknown, root: number): Round<Uint8Array> {
  const mine = checkRank(root, 'root', member.size) === member.rank ? pack(value) : undefined;
  return collectives.afterLengths(member, [mine?.length ?? 0], `broadcastObject from root ${root}`, (lengths) => {
    checkLengths(lengths);
    return collectives.broadcast(member, mine ?? new Uint8Array(lengths[root]), { root });
  });
}
