/** Steps that may fail on one rank alone, made to fail on all, so that no rank is left waiting. */
import { type Communicator, type ErrorCode, SealringError } from '../../backend/index.js';

interface Failure {
  message: string;
  code: ErrorCode;
}

const shared = new WeakSet<Error>();

/** Whether every rank has thrown at the same place, so that one report is enough and the world is still usable. */
export function failedTogether(error: unknown): boolean {
  return shared.has(error as Error);
}

/** Runs `work` on every rank. If it throws on any, it throws on all. */
export async function together<T>(world: Communicator, work: () => T | Promise<T>): Promise<T> {
  let result: T | undefined;
  let own: Error | undefined;
  try {
    result = await work();
  } catch (error) {
    own = error instanceof Error ? error : new Error(String(error));
  }
  const code = own instanceof SealringError ? own.code : 'ERR_INPUT';
  const failures = await world.allgatherObject<Failure | null>(own ? { message: own.message, code } : null);
  const rank = failures.findIndex((failure) => failure !== null);
  const failure = failures[rank];
  if (!failure) return result as T;
  const error = own ?? new SealringError(failure.code, `${failure.message} (on rank ${rank})`);
  shared.add(error);
  throw error;
}

/** Runs `work` on rank 0 alone; the others get undefined. */
export function onRankZero<T>(world: Communicator, work: () => T | Promise<T>): Promise<T | undefined> {
  return together(world, () => (world.rank === 0 ? work() : undefined));
}

/** The first rank whose value differs from rank 0's, with both values. */
export async function findOddRank(
  world: Communicator,
  value: string,
): Promise<{ rank: number; value: string; expected: string } | undefined> {
  const values = await world.allgatherObject(value);
  const rank = values.findIndex((each) => each !== values[0]);
  return rank < 0 ? undefined : { rank, value: values[rank], expected: values[0] };
}
