/** One collective over several arrays. */

import type { TypedArray } from '../api.js';
import { BARRIER } from '../calls/collectives.js';
import type { CallName } from '../calls/options.js';
import { MemoryInUse, usesOf } from '../calls/overlap.js';
import { inPlace } from '../calls/place.js';
import { listLengths } from '../calls/record.js';
import { inContext, type Member, type Transfer } from '../calls/transfer.js';
import type { Lane } from '../engine/lane.js';
import type { NamedCall } from './negotiator.js';
import type { Packer } from './packer.js';

export type Collective<T> = (member: Member, data: T, options: { out?: T }) => Transfer<T>;

/** Checks every array before any is sent. An empty list still makes one call, whose result the caller drops. */
export function callsOfGrouped<T extends TypedArray>(
  member: Member,
  call: CallName,
  collective: Collective<T>,
  arrays: readonly T[],
  options: { out?: readonly T[]; name?: string },
): NamedCall[] {
  const { out, name } = options;
  if (!Array.isArray(arrays)) throw new TypeError('a grouped call takes a list of typed arrays');
  if (out !== undefined && !Array.isArray(out)) throw new TypeError('out must be a list of typed arrays');
  if (out && out.length !== arrays.length) {
    throw new RangeError(`out must list ${arrays.length} arrays, not ${out.length}`);
  }
  // Ranks must notice if their lists of arrays differ. Packing hides where each array ends, so an unnamed call carries
  // the lengths.
  const isPacked = name === undefined && call === 'groupedAllreduce' && arrays.length > 0;
  const lengths = isPacked ? ` with lengths ${listLengths(arrays.map((data) => data?.length))}` : '';
  const context = `in a ${call} of ${arrays.length} arrays${lengths}`;
  if (arrays.length === 0) return [{ transfer: inContext(BARRIER, context), uses: [] }];
  const memory = new MemoryInUse();
  return Array.from(arrays, (data, index) => {
    const own = { ...options, out: out?.[index] };
    const transfer = collective(member, data, own);
    const uses = usesOf(
      call,
      data,
      own,
      `array ${index} of ${name === undefined ? 'the group' : JSON.stringify(name)}`,
    );
    memory.claim(uses);
    return { transfer: inContext(transfer, context), uses };
  });
}

function batchesOf(packer: Packer, calls: readonly NamedCall[]) {
  return packer.batch(calls.map(({ transfer }, index) => ({ transfer, index })));
}

function inOrder(batches: ReturnType<typeof batchesOf>, outcomes: readonly unknown[][]): unknown[] {
  const results: unknown[] = [];
  for (const [batch, { items }] of batches.entries()) {
    for (const [item, { index }] of items.entries()) results[index] = outcomes[batch][item];
  }
  return results;
}

/** Starts an unnamed grouped call, whose batches follow each other on the lane. */
export function startGrouped(lane: Lane, packer: Packer, calls: readonly NamedCall[]): Promise<unknown[]> {
  const batches = batchesOf(packer, calls);
  const outcomes = batches.map((batch) => {
    const outcome = lane.start(packer.pack(batch));
    // If a later batch is refused, nobody awaits this one.
    outcome.catch(() => undefined);
    return outcome;
  });
  return Promise.all(outcomes).then((all) => inOrder(batches, all));
}

/** `startGrouped`, blocking until it is done. */
export function runGrouped(lane: Lane, packer: Packer, calls: readonly NamedCall[]): unknown[] {
  const batches = batchesOf(packer, calls);
  const outcomes = batches.map((batch, index) => {
    const transfer = inPlace(lane, () => packer.pack(batch));
    // A transfer that has run and then throws, for an `out` that does not fit, owes the peers only those after it.
    return index + 1 < batches.length ? inPlace(lane, () => lane.run(transfer)) : lane.run(transfer);
  });
  return inOrder(batches, outcomes);
}

/** The results of the calls that `callsOfGrouped` gave, without that of an empty list's. */
export const arraysAmong = <T>(results: readonly unknown[]): T[] => results.filter(ArrayBuffer.isView) as T[];
