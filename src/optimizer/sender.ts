import { setTimeout as sleep } from 'node:timers/promises';
import {
  type After,
  type AllreduceOptions,
  type Communicator,
  type Gate,
  SealringError,
  type TypedArray,
} from '../backend/index.js';

/** Work that makes calls through a `Sender`. It yields wherever it needs the results of all calls so far. */
export type Stages<Result = void> = Generator<void, Result, void>;

/** Makes the optimizer's calls, so that one piece of code serves both the blocking and the asynchronous methods. */
export class Sender {
  /** The total time spent waiting for calls to end. */
  waitedSeconds = 0;
  /** Whether `run` is under way. */
  running = false;
  /** Set once a call has failed, which leaves the buckets half reduced. */
  failure: SealringError | undefined;
  private blocking = false;
  private inFlight: Promise<unknown>[] = [];

  constructor(private readonly world: Communicator) {}

  get hasCallsInFlight(): boolean {
    return this.inFlight.length > 0;
  }

  /** Reduces `data` in place. The result is there after the next `yield`. */
  allreduce(data: TypedArray, options: AllreduceOptions<TypedArray>, after?: After): void {
    if (this.blocking) {
      const start = performance.now();
      this.world.allreduceSync(data, options);
      this.waitedSeconds += (performance.now() - start) / 1000;
      return;
    }
    const call = this.world.allreduce(data, after ? { ...options, after } : options);
    // A failure is reported by the step that waits for it, which may be much later.
    call.catch(() => {});
    this.inFlight.push(call);
  }

  /** Starts the stages once all of `gates` are open. */
  async run<Result>(stages: Stages<Result>, gates: readonly Gate[] = []): Promise<Result> {
    this.running = true;
    try {
      while (gates.some(({ flag, value }) => flag[0] !== value)) await sleep(1);
      for (;;) {
        const stage = stages.next();
        if (stage.done) return stage.value;
        const start = performance.now();
        await Promise.all(this.inFlight);
        this.inFlight = [];
        this.waitedSeconds += (performance.now() - start) / 1000;
      }
    } catch (error) {
      throw this.note(error);
    } finally {
      this.running = false;
    }
  }

  runSync<Result>(stages: Stages<Result>): Result {
    this.blocking = true;
    try {
      for (;;) {
        const stage = stages.next();
        if (stage.done) return stage.value;
      }
    } catch (error) {
      throw this.note(error);
    } finally {
      this.blocking = false;
    }
  }

  private note(error: unknown): unknown {
    if (error instanceof SealringError) this.failure ??= error;
    return error;
  }
}
