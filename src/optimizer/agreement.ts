import { deserialize, serialize } from 'node:v8';
import { keepPlace, SealringError, type SyncCollectives } from '../backend/index.js';

/** Every rank's value, in rank order. It blocks, because constructors and TensorFlow.js optimizers cannot wait. */
export function allgatherValueSync<V>(world: SyncCollectives, value: V): V[] {
  return keepPlace(world, 'allgatherValueSync', () => {
    const mine = new Uint8Array(serialize(value));
    const lengths = world.allgatherSync(Float64Array.of(mine.length), { out: new Float64Array(world.size) });
    const all = world.allgatherSync(mine);
    let end = 0;
    return Array.from(lengths, (length) => {
      end += length;
      return deserialize(all.subarray(end - length, end)) as V;
    });
  });
}

export function broadcastValueSync<V>(world: SyncCollectives, value: V, root: number): V {
  const mine = world.rank === root ? new Uint8Array(serialize(value)) : undefined;
  const [length] = world.broadcastSync(Float64Array.of(mine?.length ?? 0), { root });
  return deserialize(world.broadcastSync(mine ?? new Uint8Array(length), { root })) as V;
}

/**
 * Returns what `check` returns, unless it throws on any rank. Then every rank throws, so that none goes on to calls
 * that its peers will not make.
 */
export function checkOnAllRanks<V>(world: SyncCollectives, check: () => V): V {
  let result: V;
  try {
    result = check();
  } catch (error) {
    allgatherValueSync(world, { range: error instanceof RangeError, message: String((error as Error)?.message) });
    throw error;
  }
  for (const [rank, failure] of allgatherValueSync<Failure | undefined>(world, undefined).entries()) {
    if (failure) throw new (failure.range ? RangeError : TypeError)(`on rank ${rank}: ${failure.message}`);
  }
  return result;
}

type Failure = { range: boolean; message: string };

/** Throws `ERR_MISMATCH` on every rank if any rank has a complaint. */
export function throwOnAnyComplaint(world: SyncCollectives, complaint: string | undefined): void {
  const first = allgatherValueSync(world, complaint).find((text) => text !== undefined);
  if (first !== undefined) throw new SealringError('ERR_MISMATCH', first);
}

/**
 * Checks that all ranks hold the same facts, in any order, and returns them in rank 0's order.
 * Otherwise every rank throws an `ERR_MISMATCH` that names the first difference.
 */
export function agreeSync(world: SyncCollectives, facts: ReadonlyMap<string, string>): ReadonlyMap<string, string> {
  return keepPlace(world, 'agreeSync', () => {
    const reference = broadcastValueSync(world, facts, 0);
    const subject = [...reference.keys(), ...facts.keys()].find((key) => reference.get(key) !== facts.get(key));
    const complaint =
      subject &&
      `ranks disagree on ${subject}: rank 0 has ${reference.get(subject) ?? 'none'}, ` +
        `rank ${world.rank} has ${facts.get(subject) ?? 'none'}`;
    throwOnAnyComplaint(world, complaint);
    return reference;
  });
}
