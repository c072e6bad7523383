/**
 * Ranks match calls by counting them: the k-th unnamed call, or the k-th call of one name, pairs with the peers' k-th.
 * A call that fails on one rank alone must therefore still be counted there. A refusal takes its place, which pairs
 * only with the other ranks' refusals: if all ranks failed they go on, and if not, the others get `ERR_MISMATCH`.
 */

import type { SyncCollectives } from '../api.js';

/** Where a call stands among others: a lane, or a name. */
export interface Place {
  /** Counts one call, by putting a refusal in its place. */
  skip(): void;
}

/** Runs `work`, which makes a call or a part of one, and keeps that call's place if it throws. */
export function inPlace<Result>(place: Place, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    place.skip();
    throw error;
  }
}

/** The key of a communicator's method that gives the place of a call which is made of its unnamed calls. */
export const PLACE_OF = Symbol('placeOf');

export interface HasPlaces {
  [PLACE_OF](call: string): Place;
}

/**
 * Makes one collective out of `work`, which may make any number of unnamed calls on `world`. If it throws or rejects on
 * some ranks only, however late, the others get `ERR_MISMATCH` in place of the data of those ranks' later calls. If it
 * fails at the same point on all ranks, they can go on. `call` names it in that error, and must be the same everywhere.
 */
export function keepPlace<Result>(world: SyncCollectives, call: string, work: () => Result): Result {
  // Plaintext MPI, which is only a baseline, has no refusals.
  const place = { skip: () => (world as Partial<HasPlaces>)?.[PLACE_OF]?.(call).skip() };
  const result = inPlace(place, work);
  if (!(result instanceof Promise)) return result;
  return result.catch((error: unknown) => {
    place.skip();
    throw error;
  }) as Result;
}
