/** An ordered queue of calls. A call of several transfers keeps its place: later ones wait behind it here. */

import { SealringError } from '../../common/errors.js';
import type { After, TypedArray } from '../api.js';
import { REFUSAL } from '../calls/collectives.js';
import type { Recipes } from '../calls/recipes.js';
import type { CallSpec } from '../calls/spec.js';
import { NOTHING, resultOf, type Transfer } from '../calls/transfer.js';
import type { Prerequisite } from '../core/engine.js';
import { type Dispatcher, MOST_PENDING_CALLS } from './dispatcher.js';
import { pinBoth, tryToPin } from './pin.js';
import { prerequisitesOf } from './routines.js';

/** A spec that remembers its recipe, so that a call which repeats it needs no look-up. */
export interface Repeat {
  readonly spec: CallSpec;
  recipe: number;
  generation: number;
}

/** Callbacks, which unlike promises are called even while a blocking call holds the thread. */
export interface Submission<Result> {
  prerequisites?: readonly Prerequisite[];
  /** Set if the caller waits, so that no script can touch the arrays meanwhile. */
  blocking?: boolean;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

const IGNORED: Submission<unknown> = { resolve() {}, reject() {} };

export class Lane {
  /** Transfers handed to the engine so far. Ranks that have made the same calls have the same count. */
  transfers = 0;
  /** Set while a call has transfers that the engine has not been given yet. */
  private blocked = false;
  private backlog: ((() => void) | undefined)[] = [];
  private backlogStart = 0;
  private unfinished = 0;
  private whenIdle: (() => void)[] = [];

  constructor(
    readonly id: bigint,
    private readonly dispatcher: Dispatcher,
    readonly recipes: Recipes,
  ) {}

  /** Blocks until the call has ended. */
  run<Result>(first: Transfer<Result>): Result {
    if (this.dispatcher.chores.size > 0) return this.runAmongChores(first);
    let transfer = first;
    try {
      for (; ; transfer = transfer.next()) {
        const { spec, input, output } = transfer;
        const recipe = this.recipes.for(spec);
        this.transfers++;
        this.dispatcher.engine.run(recipe, input, output);
        if (!transfer.next) break;
      }
    } catch (error) {
      throw this.failIfLocal(error);
    }
    return resultOf(transfer);
  }

  /** `run` for a call of one transfer that was made before. It allocates nothing. */
  runAgain<T extends TypedArray>(repeat: Repeat, input: TypedArray, output: T): T {
    const { dispatcher } = this;
    if (dispatcher.chores.size > 0 || !this.isFresh(repeat)) {
      return this.run({ spec: repeat.spec, input, output, result: output });
    }
    this.transfers++;
    dispatcher.engine.run(repeat.recipe, input, output);
    return output;
  }

  /** Throws at once, and takes no place in the order, if the call cannot be made. */
  start<Result>(transfer: Transfer<Result>, after?: After): Promise<Result> {
    if (this.unfinished >= MOST_PENDING_CALLS) {
      const message = `${MOST_PENDING_CALLS} calls are pending, which is the limit; await some first`;
      throw new SealringError('ERR_INPUT', message);
    }
    pinBoth(transfer);
    const prerequisites = after && prerequisitesOf(after);
    return new Promise((resolve, reject) => this.enqueue(transfer, { prerequisites, resolve, reject }));
  }

  /** `start` for a call of one transfer that was made before. Undefined if it must take the usual way. */
  startAgain<T extends TypedArray>(repeat: Repeat, input: TypedArray, output: T): Promise<T> | undefined {
    const { dispatcher } = this;
    if (this.unfinished > 0 || !this.isFresh(repeat) || !tryToPin(input) || (output !== input && !tryToPin(output))) {
      return undefined;
    }
    const ticket = this.issueTicket();
    try {
      const patience = dispatcher.patienceFor(input.byteLength);
      if (dispatcher.engine.start(repeat.recipe, input, output, ticket, patience)) return Promise.resolve(output);
    } catch (error) {
      return Promise.reject(error);
    }
    this.unfinished++;
    const transfer = { spec: repeat.spec, input, output, result: output };
    return new Promise((resolve, reject) => this.settleLater(ticket, transfer, { resolve, reject }));
  }

  /** `start` with callbacks, and without its limit. */
  enqueue<Result>(transfer: Transfer<Result>, submission: Submission<Result>): void {
    this.unfinished++;
    if (this.blocked) this.backlog.push(() => this.submit(transfer, submission));
    else this.submit(transfer, submission);
  }

  /**
   * Takes the place of a call whose arguments this rank has refused. If every rank refused it, the lane goes on.
   * If not, the others fail with `ERR_MISMATCH`, and never pair their call with this rank's next.
   */
  skip(refusal: CallSpec = REFUSAL.spec): void {
    if (this.unfinished < 2 * MOST_PENDING_CALLS) {
      this.enqueue({ spec: refusal, input: NOTHING, output: NOTHING, result: undefined }, IGNORED);
    } else {
      this.fail(new SealringError('ERR_INPUT', `${MOST_PENDING_CALLS} calls were refused while as many were pending`));
    }
  }

  get isIdle(): boolean {
    return this.unfinished === 0;
  }

  /** Resolves when no call is pending. */
  async idle(): Promise<void> {
    while (this.unfinished > 0) await new Promise<void>((resolve) => this.whenIdle.push(resolve));
  }

  /** Ends the lane on all its ranks: pending and later calls reject with this error. */
  fail(error: SealringError): void {
    this.dispatcher.failLane(this.id, error);
  }

  /** The next transfer's record as JSON, once another rank has begun it and has answered an earlier `peek`. */
  peek(): string | undefined {
    return this.dispatcher.engine.peek(this.id);
  }

  close(): void {
    this.dispatcher.engine.closeLane(this.id);
    this.recipes.release();
  }

  private readonly collect = (): void => this.dispatcher.collect();

  /** The next transfer needs JavaScript, even while that is in a blocking call on another lane. */
  private setBlocked(blocked: boolean): void {
    this.blocked = blocked;
    if (blocked) this.dispatcher.chores.add(this.collect);
    else this.dispatcher.chores.delete(this.collect);
  }

  private issueTicket(): number {
    this.transfers++;
    return this.dispatcher.issueTicket();
  }

  /** False if the recipe cannot be made. The usual way then reports why. */
  private isFresh(repeat: Repeat): boolean {
    if (repeat.generation === this.recipes.generation) return true;
    try {
      repeat.recipe = this.recipes.for(repeat.spec);
    } catch {
      return false;
    }
    repeat.generation = this.recipes.generation;
    return true;
  }

  private runAmongChores<Result>(transfer: Transfer<Result>): Result {
    return this.dispatcher.waitAmongChores((resolve, reject) =>
      this.enqueue(transfer, { blocking: true, resolve, reject }),
    );
  }

  private submit<Result>(transfer: Transfer<Result>, submission: Submission<Result>): void {
    const { dispatcher } = this;
    const { spec, input, output } = transfer;
    if (transfer.next) this.setBlocked(true);
    let failure: unknown;
    try {
      if (!submission.blocking) pinBoth(transfer);
      const { prerequisites } = submission;
      const patience = prerequisites ? 0 : dispatcher.patienceFor(input.byteLength);
      const ticket = this.issueTicket();
      if (!dispatcher.engine.start(this.recipes.for(spec), input, output, ticket, patience, prerequisites)) {
        this.settleLater(ticket, transfer, submission);
        return;
      }
    } catch (error) {
      failure = error;
    }
    this.settle(transfer, submission, failure);
  }

  private settleLater<Result>(ticket: number, transfer: Transfer<Result>, submission: Submission<Result>): void {
    const done = (error?: SealringError): void => {
      this.settle(transfer, submission, error);
      this.drainBacklog();
    };
    this.dispatcher.expect(ticket, done, [transfer, submission.prerequisites]);
  }

  private settle<Result>(transfer: Transfer<Result>, submission: Submission<Result>, failure: unknown): void {
    // They belong to the first transfer alone: by the next, a gate's flag may have been reused.
    if (submission.prerequisites) submission.prerequisites = undefined;
    if (transfer.next) this.setBlocked(false);
    try {
      if (failure) throw failure;
      if (transfer.next) {
        this.submit(transfer.next(), submission);
        return;
      }
      submission.resolve(resultOf(transfer));
    } catch (error) {
      submission.reject(failure || transfer.next ? this.failIfLocal(error) : error);
    }
    if (--this.unfinished === 0) for (const resolve of this.whenIdle.splice(0)) resolve();
  }

  /**
   * All ranks meet a `SealringError` at the same point of a call. Any other error in mid-call, such as a lack of
   * memory, is this rank's alone, and going on would pair its next call with the one that its peers are still in.
   */
  private failIfLocal(error: unknown): unknown {
    if (error instanceof SealringError) return error;
    const message = `a rank could not go on with its call: ${(error as Error)?.message}`;
    const failure = new SealringError('ERR_INPUT', message, { cause: error });
    this.fail(failure);
    return failure;
  }

  private drainBacklog(): void {
    while (!this.blocked && this.backlogStart < this.backlog.length) {
      const submit = this.backlog[this.backlogStart];
      this.backlog[this.backlogStart++] = undefined;
      submit?.();
    }
    if (2 * this.backlogStart > this.backlog.length) {
      this.backlog = this.backlog.slice(this.backlogStart);
      this.backlogStart = 0;
    }
  }
}
