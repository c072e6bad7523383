/** An ordered queue of calls. Calls of several rounds keep their place: later ones wait behind them here. */

import type { Gate } from '../api.js';
import { checkFixedLength, gateBits } from '../calls/arguments.js';
import type { Round } from '../calls/collectives.js';
import type { CallSpec } from '../calls/spec.js';
import { ERROR_CODES, SealringError } from '../errors.js';
import { type Dispatcher, MOST_PENDING_CALLS, type NativeGate } from './dispatcher.js';
import { sleepSync } from './sleep.js';

export interface RecipeSource<Spec> {
  for(spec: Spec): number;
  release(): void;
}

interface Submission<Result> {
  readonly gate: NativeGate | undefined;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

function checkArrays<R extends Round<unknown, unknown>>(round: R): R {
  checkFixedLength(round.input);
  if (round.output !== round.input) checkFixedLength(round.output);
  return round;
}

export class Lane<Spec = CallSpec> {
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
    while (this.blocked) {
      sleepSync(0.05);
      this.dispatcher.collect();
    }
    for (let round = first; ; round = round.next()) {
      this.dispatcher.run({ recipe: this.recipes.for(round.spec), input: round.input, output: round.output });
      if (round.next) continue;
      if (round.refusal) throw round.refusal;
      return round.result;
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
      checkArrays(round);
      const submission = { gate: gate && { flag: gate.flag, bits: gateBits(gate) }, resolve, reject };
      this.unfinished++;
      if (this.blocked) this.backlog.push(() => this.submit(round, submission));
      else this.submit(round, submission);
    });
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

  private submit<Result>(round: Round<Result, Spec>, submission: Submission<Result>): void {
    const later = (error?: SealringError): void => {
      this.settle(round, submission, error);
      this.drainBacklog();
    };
    if (round.next) this.blocked = true;
    let failure: unknown;
    try {
      const transfer = { recipe: this.recipes.for(round.spec), input: round.input, output: round.output };
      if (!this.dispatcher.start(transfer, later, submission.gate)) return;
    } catch (error) {
      failure = error;
    }
    this.settle(round, submission, failure);
  }

  private settle<Result>(round: Round<Result, Spec>, submission: Submission<Result>, failure: unknown): void {
    if (round.next) this.blocked = false;
    try {
      if (failure) throw failure;
      if (round.next) {
        this.submit(checkArrays(round.next()), submission);
        return;
      }
      if (round.refusal) throw round.refusal;
      submission.resolve(round.result);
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
