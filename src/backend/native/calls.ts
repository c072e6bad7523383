/** The engine's methods for named calls, waits and shared memory, as native/binding/calls.cc reads them. */

import type { SealringError } from '../../common/errors.js';
import type { TypedArray } from '../api.js';

/** In the order of `Request::Kind` in native/named/request.h, which explains them. */
export const REQUESTS = ['named', 'flush', 'voteJoined', 'answer', 'resume'] as const;
/** `kRoundTicket` of native/named/negotiator.h. Other tickets are below it. */
export const ROUND_TICKET = 2 ** 30;

/** A named call that all ranks have agreed on: its name and its record, both as JSON. */
export type Decision = [name: string, record: string];

/** `waited` is the seconds until a named call was decided. `handedOver` is set if JavaScript must run it. */
export type Outcome = [ticket: number, error?: SealringError, waited?: number, handedOver?: Decision[]];

export interface NativeCalls {
  /** A ladder of recipes for inputs of up to `bytes`, which is `shorter` with one more rung. */
  addRung(recipe: number, bytes: number, shorter?: number): number;
  /** The arguments of a named call. It has a `recipe` if it runs by itself and in one transfer. */
  addForm(description: string, record: string, bytes: number, recipe?: number): number;
  /** Gives the lane of `allgathers`, a ladder, a negotiator. */
  negotiate(allgathers: number, rank: number, cycleSeconds: number, fusionBytes: number): void;
  /** Hands a request to the negotiator that was made with `allgathers`. True if it ended within `patience` seconds. */
  submit(
    allgathers: number,
    kind: number,
    ticket: number,
    patience: number,
    name?: string,
    form?: number,
    ladder?: number,
    input?: TypedArray,
    output?: TypedArray,
  ): boolean;
  takeFinished(): Outcome[];

  /** Lets the watchdog judge a wait that has no call under way. It warns with `report`, and in the end throws. */
  noteWait(lane: bigint, seconds: number, report: string): void;

  /** Attaches arena `id`, or creates one. Gives its id, or undefined if there is no room. */
  shareMemory(label: string, bytes: number, id?: number): number | undefined;
  /** The memory lives on in the lanes that use it. */
  forgetSharedMemory(label: string): void;
}
