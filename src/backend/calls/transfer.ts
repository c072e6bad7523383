/** A call as a chain of transfers, and ways to build longer chains from shorter ones. */

import type { TypedArray } from '../api.js';
import type { CallSpec } from './spec.js';

export const NOTHING = new Uint8Array();

/** A rank's place in its communicator. */
export interface Member {
  readonly rank: number;
  readonly size: number;
}

/** The result is known beforehand, or `finish` makes it from the last transfer's output. */
type Ending<Result> = { readonly next?: undefined; readonly refusal?: Error } & (
  | { readonly result: Result; readonly finish?: undefined }
  | { readonly finish: () => Result }
);

/** One run of a plan, then either the call's result or a transfer that depends on this one's output. */
export type Transfer<Result> = {
  readonly spec: CallSpec;
  readonly input: TypedArray;
  readonly output: TypedArray;
} & (Ending<Result> | { readonly next: () => Transfer<Result> });

/** The result of a call whose last transfer has run. */
export function resultOf<Result>(ending: Ending<Result>): Result {
  if (ending.refusal) throw ending.refusal;
  return ending.finish ? ending.finish() : ending.result;
}

/** A call that goes on with another once it has its result. */
export function andThen<A, B>(transfer: Transfer<A>, next: (result: A) => Transfer<B>): Transfer<B> {
  const { spec, input, output } = transfer;
  return {
    spec,
    input,
    output,
    next: () => (transfer.next ? andThen(transfer.next(), next) : next(resultOf(transfer))),
  };
}

/** The same call, with its result passed through `map`. */
export function mapResult<A, B>(transfer: Transfer<A>, map: (result: A) => B): Transfer<B> {
  const { spec, input, output } = transfer;
  if (transfer.next) return { spec, input, output, next: () => mapResult(transfer.next(), map) };
  return { spec, input, output, finish: () => map(resultOf(transfer)) };
}

/** The same call, which pairs only with one that has this `context` too. */
export function inContext<Result>(transfer: Transfer<Result>, context: string): Transfer<Result> {
  const { spec } = transfer;
  return { ...transfer, spec: { ...spec, context: spec.context ? `${spec.context}, ${context}` : context } };
}
