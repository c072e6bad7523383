/** Hands transfers to the engine, and their outcomes back. One serves all lanes of a world. */

import { ERROR_CODES, SealringError } from '../../common/errors.js';
import { sleepSync } from '../../common/sleep.js';
import type { Core } from '../core/core.js';
import type { Decision, EngineSettings, NativeEngine } from '../core/engine.js';

export const MOST_PENDING_CALLS = 2 ** 18;

/** A call this short is tried on the caller's thread first: waking two threads would cost more than the call. */
const SHORT_CALL_BYTES = 64 * 1024;
const PATIENCE_SECONDS = 150e-6;
/** Calls that end at once never give the event loop a turn, so every so often one takes the long way. */
const MOST_IN_A_ROW = 512;
const TICKETS = 2 ** 30;

export type Done = (error?: SealringError, handedOver?: Decision[]) => void;

export class Dispatcher {
  readonly engine: NativeEngine;
  /** Work that only JavaScript can move on, so that a blocking call must keep giving it turns. */
  readonly chores = new Set<() => void>();
  /** By ticket. Holding a transfer's arrays here keeps them from being collected while the engine uses them. */
  private readonly pending = new Map<number, { done: Done; arrays: unknown }>();
  private ticket = 0;
  private endedAtOnce = 0;

  constructor(core: Core, settings: EngineSettings, jobKey: Uint8Array) {
    this.engine = core.openEngine(settings, jobKey, () => this.collect());
  }

  /** The number by which the engine reports on a transfer. */
  issueTicket(): number {
    this.ticket = (this.ticket + 1) % TICKETS;
    return this.ticket;
  }

  /** The seconds that the caller's thread should work on `bytes`, of which `own` pending transfers are a part. */
  patienceFor(bytes: number, own = 0): number {
    if (bytes <= SHORT_CALL_BYTES && this.pending.size <= own && ++this.endedAtOnce <= MOST_IN_A_ROW) {
      return PATIENCE_SECONDS;
    }
    this.endedAtOnce = 0;
    return 0;
  }

  /** Calls `done` when the engine has ended a transfer that it did not end at once. */
  expect(ticket: number, done: Done, arrays?: unknown): void {
    this.pending.set(ticket, { done, arrays });
  }

  /** Reports the transfers that have ended. The engine asks for this, and a blocked caller may do it sooner. */
  collect(): void {
    for (const [ticket, error, handedOver] of this.engine.takeFinished()) {
      const done = this.pending.get(ticket)?.done;
      this.pending.delete(ticket);
      done?.(error, handedOver);
    }
  }

  /** Blocks on a call that `begin` makes. A peer may be waiting for one of this rank's earlier calls before it makes this one. */
  waitAmongChores<Result>(
    begin: (resolve: (result: Result) => void, reject: (error: unknown) => void) => void,
  ): Result {
    let outcome: { result: Result } | { error: unknown } | undefined;
    begin(
      (result) => (outcome = { result }),
      (error) => (outcome = { error }),
    );
    for (const started = performance.now(); !outcome; this.collect()) {
      for (const chore of [...this.chores]) chore();
      sleepSync(Math.min(2, 0.05 + (performance.now() - started) / 50));
    }
    if ('error' in outcome) throw outcome.error;
    return outcome.result;
  }

  /** Ends a lane on all its ranks. */
  failLane(lane: bigint, { code, message }: SealringError): void {
    this.engine.failLane(lane, ERROR_CODES.indexOf(code), message);
  }

  destroy(): void {
    this.collect();
    this.engine.destroy();
    for (const { done } of this.pending.values()) done(new SealringError('ERR_CLOSED', 'this communicator is closed'));
    this.pending.clear();
  }
}
