/** One collective over several arrays. */

import type { TypedArray } from '../api.js';
import type { CallName } from '../calls/options.js';
import { MemoryInUse, usesOf } from '../calls/overlap.js';
import { listLengths } from '../calls/record.js';
import type { Purpose } from '../calls/spec.js';
import type { Member, Transfer } from '../calls/transfer.js';
import type { Lane } from '../engine/lane.js';
import type { NamedCall } from './negotiator.js';
import type { Packer } from './packer.js';

export type Collective<T> = (member: Member, data: T, options: { out?: T }) => Transfer<T>;

/** Checks every array before any is sent. */
export function callsOfGrouped<T extends TypedArray>(
  member: Member,
  call: CallName,
  collective: Collective<T>,
  arrays: readonly T[],
  options: { out?: readonly T[]; name?: string },
): NamedCall<T>[] {
  const { out, name } = options;
  if (!Array.isArray(arrays)) throw new TypeError('a grouped call takes a list of typed arrays');
  if (out !== undefined && !Array.isArray(out)) throw new TypeError('out must be a list of typed arrays');
  if (out && out.length !== arrays.length) {
    throw new RangeError(`out must list ${arrays.length} arrays, not ${out.length}`);
  }
  // Ranks whose lists of arrays differ must find out. Packing hides where an array ends, unless each has a name.
  const lengths = name === undefined ? listLengths(arrays.map((data) => data?.length)) : undefined;
  const purpose: Purpose = { call: 'group', arrays: arrays.length, lengths };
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
    const { spec } = transfer;
    return { transfer: spec.collective === 'allreduce' ? { ...transfer, spec: { ...spec, purpose } } : transfer, uses };
  });
}

function batchesOf(packer: Packer, calls: readonly NamedCall[]) {
  return packer.batch(calls.map(({ transfer }, index) => ({ transfer, index })));
}

function inOrder<T>(batches: ReturnType<typeof batchesOf>, outcomes: readonly unknown[][]): T[] {
  const results: T[] = [];
  for (const [batch, { items }] of batches.entries()) {
    for (const [item, { index }] of items.entries()) results[index] = outcomes[batch][item] as T;
  }
  return results;
}

/** Starts an unnamed grouped call, whose batches follow each other on the lane. */
export function startGrouped<T>(lane: Lane, packer: Packer, calls: readonly NamedCall<T>[]): Promise<T[]> {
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
export function runGrouped<T>(lane: Lane, packer: Packer, calls: readonly NamedCall<T>[]): T[] {
  const batches = batchesOf(packer, calls);
  const outcomes = batches.map((batch) => lane.run(packer.pack(batch)));
  return inOrder(batches, outcomes);
}
