/** One collective over several arrays. */

import { createHash } from 'node:crypto';
import type { TypedArray } from '../api.js';
import { checkOptions } from '../calls/arguments.js';
import type { Member, Round } from '../calls/round.js';
import type { Lane } from '../engine/lane.js';
import { pinBoth } from '../engine/pin.js';
import type { Packer } from './packer.js';

/** Checks every array before any is sent. */
export function groupOf<T extends TypedArray>(
  member: Member,
  collective: (member: Member, data: T, options: { out?: T }) => Round<T>,
  arrays: readonly T[],
  options: { out?: readonly T[] },
): Round<T>[] {
  checkOptions(options);
  const { out } = options;
  if (!Array.isArray(arrays)) throw new TypeError('a grouped call takes a list of typed arrays');
  if (out !== undefined && !Array.isArray(out)) throw new TypeError('out must be a list of typed arrays');
  if (out && out.length !== arrays.length) {
    throw new RangeError(`out must list ${arrays.length} arrays, not ${out.length}`);
  }
  return Array.from(arrays, (data, index) => collective(member, data, { ...options, out: out?.[index] }));
}

/** Marks an allreduce as part of a group, so that ranks whose groups differ find out. */
export function inGroup<T>(round: Round<T>, group: string): Round<T> {
  const { spec } = round;
  return spec.collective === 'allreduce' ? { ...round, spec: { ...spec, purpose: `a group of ${group}` } } : round;
}

/** Packing hides where one array ends, so the lengths go into the description. */
function batchesOf<T>(packer: Packer, rounds: readonly Round<T>[]): { indexes: number[]; pack(): Round<unknown[]> }[] {
  const lengths = rounds.map(({ input }) => input.length).join('+');
  const digest = (): string => createHash('sha256').update(lengths).digest('hex').slice(0, 16);
  const group = rounds.length <= 16 ? `lengths ${lengths}` : `${rounds.length} arrays with lengths ${digest()}`;
  const batches = packer.batch(rounds.map((round, index) => ({ round: inGroup(round, group), index })));
  return batches.map((batch) => ({ indexes: batch.items.map(({ index }) => index), pack: () => packer.pack(batch) }));
}

function inOrder<T>(batches: readonly { indexes: number[] }[], outcomes: readonly unknown[][]): T[] {
  const results: T[] = [];
  for (const [batch, { indexes }] of batches.entries()) {
    for (const [item, index] of indexes.entries()) results[index] = outcomes[batch][item] as T;
  }
  return results;
}

export async function startGroup<T>(lane: Lane, packer: Packer, rounds: readonly Round<T>[]): Promise<T[]> {
  for (const round of rounds) pinBoth(round);
  const batches = batchesOf(packer, rounds);
  return inOrder(batches, await Promise.all(batches.map(({ pack }) => lane.start(pack()))));
}

export function runGroup<T>(lane: Lane, packer: Packer, rounds: readonly Round<T>[]): T[] {
  const batches = batchesOf(packer, rounds);
  const outcomes = batches.map(({ pack }) => lane.run(pack()));
  return inOrder(batches, outcomes);
}
