/** A call as a chain of rounds, and ways to build longer chains from shorter ones. */

import type { TypedArray } from '../api.js';
import type { CallSpec } from './spec.js';

export interface Member {
  readonly rank: number;
  readonly size: number;
}

/** The result is known beforehand, or `finish` makes it from the last round's output. */
type Ending<Result> = { readonly next?: undefined; readonly refusal?: Error } & (
  | { readonly result: Result; readonly finish?: undefined }
  | { readonly finish: () => Result }
);

/** One run of a plan, then either the call's result or a round that depends on this one's output. */
export type Round<Result, Spec = CallSpec> = {
  readonly spec: Spec;
  readonly input: TypedArray;
  readonly output: TypedArray;
} & (Ending<Result> | { readonly next: () => Round<Result, Spec> });

export function resultOf<Result>(ending: Ending<Result>): Result {
  if (ending.refusal) throw ending.refusal;
  return ending.finish ? ending.finish() : ending.result;
}

export function andThen<A, B>(round: Round<A>, next: (result: A) => Round<B>): Round<B> {
  const { spec, input, output } = round;
  return { spec, input, output, next: () => (round.next ? andThen(round.next(), next) : next(resultOf(round))) };
}

export function mapResult<A, B>(round: Round<A>, map: (result: A) => B): Round<B> {
  const { spec, input, output } = round;
  if (round.next) return { spec, input, output, next: () => mapResult(round.next(), map) };
  return { spec, input, output, finish: () => map(resultOf(round)) };
}
