/** Hands calls to the engine, and their outcomes back. One serves all lanes of a world. */

import { SealringError } from '../../common/errors.js';
import type { TypedArray } from '../api.js';
import { type EngineSettings, loadAddon, type NativeEngine } from '../native/addon.js';

export const MOST_PENDING_CALLS = 2 ** 18;

/** A call this short is tried on the caller's thread first: waking two threads would cost more than the call. */
const SHORT_CALL_BYTES = 64 * 1024;
const PATIENCE_SECONDS = 150e-6;
/** Calls that end at once never give the event loop a turn, so every so often one takes the long way. */
const MOST_IN_A_ROW = 512;

export type Done = (error?: SealringError) => void;

export interface Transfer {
  readonly lane: bigint;
  readonly spec: unknown;
  readonly recipe: number;
  readonly input: TypedArray;
  readonly output: TypedArray;
}

export interface NativeGate {
  readonly flag: TypedArray;
  readonly bits: number;
}

export class Dispatcher {
  readonly engine: NativeEngine;
  /** Told of each call as it starts; the ticket marks the call's event in the engine's trace. */
  observer: ((ticket: number, transfer: Transfer) => void) | undefined;
  /** Work that only JavaScript can move on, so that a blocking call must keep giving it turns. */
  readonly chores = new Set<() => void>();
  /** Plans that ran for the library's own ends, which `stats` leaves out. */
  uncounted = 0;
  /** By ticket. Holding a call's arrays here keeps them from being collected while the engine uses them. */
  private readonly pending = new Map<number, { done: Done; transfer: Transfer; gate?: NativeGate }>();
  private ticket = 0;
  private endedAtOnce = 0;

  constructor(settings: EngineSettings, jobKey: Uint8Array) {
    this.engine = new (loadAddon().Engine)(settings, jobKey, () => this.collect());
  }

  run(transfer: Transfer): void {
    this.engine.run(transfer.recipe, transfer.input, transfer.output, this.issueTicket(transfer));
  }

  /** True if the call is over already. Otherwise `done` is called later. */
  start(transfer: Transfer, done: Done, gate?: NativeGate): boolean {
    const { recipe, input, output } = transfer;
    const short =
      !gate && this.pending.size === 0 && input.byteLength <= SHORT_CALL_BYTES && this.endedAtOnce < MOST_IN_A_ROW;
    const ticket = this.issueTicket(transfer);
    if (this.engine.start(recipe, input, output, ticket, short ? PATIENCE_SECONDS : 0, gate?.flag, gate?.bits)) {
      this.endedAtOnce++;
      return true;
    }
    this.endedAtOnce = 0;
    this.pending.set(ticket, { done, transfer, gate });
    return false;
  }

  /** Reports the calls that have ended. The engine asks for this, and a blocked caller may do it sooner. */
  collect(): void {
    for (const [ticket, error] of this.engine.takeFinished()) {
      const done = this.pending.get(ticket)?.done;
      this.pending.delete(ticket);
      done?.(error);
    }
  }

  destroy(): void {
    this.collect();
    this.engine.destroy();
    for (const { done } of this.pending.values()) done(new SealringError('ERR_CLOSED', 'this communicator is closed'));
    this.pending.clear();
  }

  private issueTicket(transfer: Transfer): number {
    this.ticket = (this.ticket + 1) % 2 ** 30;
    this.observer?.(this.ticket, transfer);
    return this.ticket;
  }
}
