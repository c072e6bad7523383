/** An ordered queue of calls. Calls of several rounds keep their place: later ones wait behind them here. */

import { ERROR_CODES, SealringError } from '../../common/errors.js';
import { sleepSync } from '../../common/sleep.js';
import type { Gate } from '../api.js';
import { gateBits, isDetached } from '../calls/arguments.js';
import { type Round, resultOf } from '../calls/round.js';
import type { CallSpec } from '../calls/spec.js';
import { type Dispatcher, MOST_PENDING_CALLS, type NativeGate, type Transfer } from './dispatcher.js';
import { pin, pinBoth } from './pin.js';

export interface RecipeSource<Spec> {
  for(spec: Spec): number;
  release(): void;
}

export interface Submission<Result> {
  gate?: NativeGate;
  /** Set if the caller waits, so that no script can touch the arrays meanwhile. */
  blocking?: boolean;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export class Lane<Spec = CallSpec> {
  /** Plans handed to the engine so far. Ranks that have made the same calls have the same count. */
  plans = 0;
  /** Set while a call has rounds that the engine has not been given yet. */
  private blocked = false;
  private backlog: (() => void)[] = [];
  private unfinished = 0;
  private whenIdle: (() => void)[] = [];

  constructor(
    readonly id: bigint,
    private readonly dispatcher: Dispatcher,
    private readonly recipes: RecipeSource<Spec>,
  ) {}

  run<Result>(first: Round<Result, Spec>): Result {
    if (this.dispatcher.chores.size > 0) return this.runAmongOthers(first);
    for (let round = first; ; round = round.next()) {
      this.dispatcher.run(this.transferOf(round));
      if (!round.next) return resultOf(round);
    }
  }

  start<Result>(round: Round<Result, Spec>, gate?: Gate): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.unfinished >= MOST_PENDING_CALLS) {
        throw new SealringError(
          'ERR_INPUT',
          `${MOST_PENDING_CALLS} calls are pending, which is the limit; await some first`,
        );
      }
      pinBoth(round);
      if (gate) pin(gate.flag);
      this.enqueue(round, { gate: gate && { flag: gate.flag, bits: gateBits(gate) }, resolve, reject });
    });
  }

  /** `start` with callbacks, which are called even while a blocking call keeps promises from settling. */
  enqueue<Result>(round: Round<Result, Spec>, submission: Submission<Result>): void {
    this.unfinished++;
    if (this.blocked) this.backlog.push(() => this.submit(round, submission));
    else this.submit(round, submission);
  }

  get isIdle(): boolean {
    return this.unfinished === 0;
  }

  /** Resolves when no call is pending. */
  async idle(): Promise<void> {
    while (this.unfinished > 0) await new Promise<void>((resolve) => this.whenIdle.push(resolve));
  }

  /** Ends the lane on all its ranks: pending and later calls reject with this error. */
  fail({ code, message }: SealringError): void {
    this.dispatcher.engine.failLane(this.id, ERROR_CODES.indexOf(code), message);
  }

  /** The description of the next call, once another rank has made it and has answered an earlier `peek`. */
  peek(): string | undefined {
    return this.dispatcher.engine.peek(this.id);
  }

  close(): void {
    this.dispatcher.engine.closeLane(this.id);
    this.recipes.release();
  }

  private readonly collect = (): void => this.dispatcher.collect();

  /** The next round needs JavaScript, even while that is in a blocking call on another lane. */
  private setBlocked(blocked: boolean): void {
    this.blocked = blocked;
    if (blocked) this.dispatcher.chores.add(this.collect);
    else this.dispatcher.chores.delete(this.collect);
  }

  private transferOf({ spec, input, output }: Round<unknown, Spec>): Transfer {
    const recipe = this.recipes.for(spec);
    this.plans++;
    return { lane: this.id, spec, recipe, input, output };
  }

  /** A peer may be waiting for one of this rank's earlier calls before it makes this one. */
  private runAmongOthers<Result>(round: Round<Result, Spec>): Result {
    let outcome: { result: Result } | { error: unknown } | undefined;
    this.enqueue(round, {
      blocking: true,
      resolve: (result) => (outcome = { result }),
      reject: (error) => (outcome = { error }),
    });
    for (const started = performance.now(); !outcome; this.dispatcher.collect()) {
      for (const chore of [...this.dispatcher.chores]) chore();
      sleepSync(Math.min(2, 0.05 + (performance.now() - started) / 50));
    }
    if ('error' in outcome) throw outcome.error;
    return outcome.result;
  }

  private submit<Result>(round: Round<Result, Spec>, submission: Submission<Result>): void {
    const later = (error?: SealringError): void => {
      this.settle(round, submission, error);
      this.drainBacklog();
    };
    if (round.next) this.setBlocked(true);
    const { gate } = submission;
    // Only the first round waits: by the next, the flag may have been reused.
    submission.gate = undefined;
    let failure: unknown;
    try {
      if (!submission.blocking) pinBoth(round);
      if (!this.dispatcher.start(this.transferOf(round), later, gate)) return;
    } catch (error) {
      failure = isDetached(round.input) || isDetached(round.output) ? this.failForLostArray() : error;
    }
    this.settle(round, submission, failure);
  }

  /** Skipping the call would pair this rank's next one with the call that its peers are in. */
  private failForLostArray(): SealringError {
    const error = new SealringError('ERR_INPUT', "an array's buffer was transferred before its call could read it");
    this.fail(error);
    return error;
  }

  private settle<Result>(round: Round<Result, Spec>, submission: Submission<Result>, failure: unknown): void {
    if (round.next) this.setBlocked(false);
    try {
      if (failure) throw failure;
      if (round.next) {
        this.submit(round.next(), submission);
        return;
      }
      submission.resolve(resultOf(round));
    } catch (error) {
      submission.reject(error);
    }
    if (--this.unfinished === 0) for (const resolve of this.whenIdle.splice(0)) resolve();
  }

  private drainBacklog(): void {
    let taken = 0;
    while (!this.blocked && taken < this.backlog.length) this.backlog[taken++]();
    if (taken > 0) this.backlog = this.backlog.slice(taken);
  }
}
