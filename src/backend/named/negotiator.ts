/**
 * Named calls. They are matched, fused and run by native/named/negotiator.h, so that they go on while JavaScript
 * computes. This side submits them, settles their promises, and runs the few that the engine hands back.
 */

import { SealringError } from '../../common/errors.js';
import { MemoryInUse, type Use } from '../calls/overlap.js';
import { type Member, resultOf, type Transfer } from '../calls/transfer.js';
import { type Decision, REQUESTS } from '../core/engine.js';
import type { Done } from '../engine/dispatcher.js';
import type { Lane } from '../engine/lane.js';
import { pinBoth } from '../engine/pin.js';
import type { Runtime } from '../world/runtime.js';
import { Forms, LARGEST_BATCH_BYTES } from './forms.js';
import { neutralCall } from './neutral-call.js';
import type { Packer } from './packer.js';

export const MOST_PENDING_NAMES = 2 ** 16;
/**
 * A value for `patience` that does not wake the progress thread. The flush will wake it, or it will find the call when
 * it next looks at the queue.
 */
const NO_HURRY = -1;

export interface NamedCall<Result = unknown> {
  readonly transfer: Transfer<Result>;
  readonly uses: readonly Use[];
  /** Set if it only keeps the ranks in step, as a refusal does, so that its name may be used again meanwhile. */
  readonly standsIn?: boolean;
}

export interface Settlement<Result> {
  resolve(result: Result): void;
  reject(error: unknown): void;
}

interface Request extends NamedCall, Settlement<unknown> {
  /** The name as JSON, which is how the engine knows it. */
  readonly key: string;
  /** Undoes what `begin` reserved. */
  leave?: () => void;
}

const ignore = (): void => {};

export class Negotiator {
  /** The calls that are pending. */
  count = 0;
  private readonly forms: Forms;
  private readonly fusionBytes: number;
  private readonly memory = new MemoryInUse();
  /**
   * Pending calls by key. Only the first of each list is with the engine. A list has more than one only if refused
   * calls still hold their places in it.
   */
  private pending = new Map<string, Request[]>();
  /**
   * Counts the running batches that the engine handed over, and the votes that this rank is casting as a joined rank.
   */
  private duties = 0;
  private unflushedBytes: number | undefined;
  private voteLadder: number | undefined;
  private whenIdle: (() => void)[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly member: Member,
    private readonly lane: Lane,
    private readonly packer: Packer,
  ) {
    this.fusionBytes = Math.min(LARGEST_BATCH_BYTES, runtime.settings.fusionThreshold);
    this.forms = new Forms(runtime.engine, lane.recipes, packer, member.size, this.fusionBytes);
  }

  get isIdle(): boolean {
    return this.count === 0 && this.duties === 0;
  }

  isInFlight(name: string): boolean {
    return this.pending.get(JSON.stringify(name))?.some(({ standsIn }) => !standsIn) ?? false;
  }

  /** Reserves the arrays of calls that will be submitted, all or none. */
  claim(calls: readonly NamedCall[]): void {
    if (this.count + calls.length > MOST_PENDING_NAMES) {
      const message = `at most ${MOST_PENDING_NAMES} named calls may be pending; await some first`;
      throw new SealringError('ERR_INPUT', message);
    }
    let claimed = 0;
    try {
      for (const { transfer, uses } of calls) {
        pinBoth(transfer);
        this.memory.claim(uses);
        claimed++;
      }
    } catch (error) {
      for (const { uses } of calls.slice(0, claimed)) this.memory.release(uses);
      throw error;
    }
  }

  /** The call goes behind any others of its name. Its arrays must have been claimed. */
  submit<Result>(name: string, call: NamedCall<Result>, { resolve, reject }: Settlement<Result>): void {
    const { transfer, uses, standsIn } = call;
    const request: Request = { key: JSON.stringify(name), transfer, uses, standsIn, resolve, reject };
    // Even a blocking call must flush, and run what the engine hands over.
    if (this.count++ === 0) this.runtime.dispatcher.chores.add(this.flush);
    const earlier = this.pending.get(request.key);
    if (earlier) {
      earlier.push(request);
    } else {
      this.pending.set(request.key, [request]);
      this.begin(request);
    }
  }

  /** For a rank that has joined: says so in the next round. True if a peer has begun that round. */
  answerPeers(): boolean {
    const asked = this.lane.peek() !== undefined && this.isIdle;
    if (this.duties > 0 || (!asked && this.count === 0)) return false;
    this.duties++;
    this.command(asked ? 'answer' : 'voteJoined', 0, (_error, decisions) => {
      if (decisions) this.runHandedOver(decisions);
      this.endDuty();
    });
    return asked;
  }

  /** Resolves when no call is pending. */
  async idle(): Promise<void> {
    while (!this.isIdle) await new Promise<void>((resolve) => this.whenIdle.push(resolve));
  }

  close(): void {
    this.forms.release();
    if (this.voteLadder !== undefined) this.runtime.engine.release(this.voteLadder);
  }

  /** The peers cannot know what went wrong here, so the lane ends on every rank. */
  fail(cause: unknown): SealringError {
    const failure =
      cause instanceof SealringError ? cause : new SealringError('ERR_INPUT', (cause as Error).message, { cause });
    if (failure.code !== 'ERR_CLOSED') this.lane.fail(failure);
    return failure;
  }

  private begin(request: Request): void {
    const { key, transfer } = request;
    const { dispatcher, engine } = this.runtime;
    try {
      const form = this.forms.formOf(transfer);
      const ladder = this.forms.enter(form);
      request.leave = () => this.forms.leave(ladder, form);
      const ticket = dispatcher.issueTicket();
      const { input, output } = transfer;
      engine.submit(this.open(), 0, ticket, NO_HURRY, key, form.handle, ladder?.handle, input, output);
      dispatcher.expect(ticket, (error, handedOver) => {
        if (error) this.end(request, () => request.reject(error));
        else if (handedOver) this.runHandedOver(handedOver);
        else this.end(request, () => request.resolve(resultOf(transfer as Parameters<typeof resultOf>[0])));
      });
    } catch (error) {
      this.end(request, () => request.reject(this.fail(error)));
      return;
    }
    if (this.unflushedBytes === undefined) queueMicrotask(this.flush);
    this.unflushedBytes = (this.unflushedBytes ?? 0) + transfer.input.byteLength;
  }

  private end(request: Request, settle: () => void): void {
    try {
      settle();
    } catch (error) {
      request.reject(error);
    }
    request.leave?.();
    this.memory.release(request.uses);
    const list = this.pending.get(request.key) as Request[];
    list.shift();
    if (list.length > 0) this.begin(list[0]);
    else this.pending.delete(request.key);
    if (--this.count > 0) return;
    this.runtime.dispatcher.chores.delete(this.flush);
    // A map that lives long keeps its outgrown tables, and so the ended calls in them, alive through every
    // young-generation collection. So it is replaced.
    this.pending = new Map();
    this.wakeIfIdle();
  }

  /**
   * Tells the engine that the batch is complete. It runs once the caller's code has returned, when no more calls can
   * come from it.
   */
  private readonly flush = (): void => {
    if (this.unflushedBytes === undefined) return;
    const { dispatcher } = this.runtime;
    const patience = dispatcher.patienceFor(this.unflushedBytes, this.count);
    this.unflushedBytes = undefined;
    if (this.command('flush', patience, ignore)) dispatcher.collect();
  };

  /**
   * Sends the engine a command, and returns true if it has ended already. A command also ends when the lane fails, but
   * only the calls report that error.
   */
  private command(kind: (typeof REQUESTS)[number], patience: number, done: Done): boolean {
    const { dispatcher, engine } = this.runtime;
    const ticket = dispatcher.issueTicket();
    try {
      if (!engine.submit(this.open(), REQUESTS.indexOf(kind), ticket, patience)) {
        dispatcher.expect(ticket, done);
        return false;
      }
    } catch (error) {
      if (!(error instanceof SealringError)) this.fail(error);
    }
    done();
    return true;
  }

  private open(): number {
    if (this.voteLadder === undefined) {
      const { engine, settings } = this.runtime;
      this.voteLadder = this.forms.makeVoteLadder();
      engine.negotiate(this.voteLadder, this.member.rank, settings.cycleTime / 1000, this.fusionBytes);
    }
    return this.voteLadder;
  }

  /** Every rank gets the same decisions in the same order. A joined rank answers those that it has no call for. */
  private runHandedOver(decisions: readonly Decision[]): void {
    if (decisions.length === 0) return;
    const requests = decisions.map(([key]) => this.pending.get(key)?.[0]);
    let calls: { transfer: Transfer<unknown>; request?: Request }[];
    try {
      calls = decisions.map(([key, record], index) => {
        const request = requests[index];
        return { request, transfer: request?.transfer ?? neutralCall(this.member, record, key) };
      });
    } catch (error) {
      const failure = this.fail(error);
      for (const request of requests) if (request) this.end(request, () => request.reject(failure));
      return;
    }
    const batches = this.packer.batch(calls);
    let running = batches.length;
    this.duties++;
    for (const batch of batches) {
      const endAll = (settle: (request: Request, index: number) => void): void => {
        for (const [index, { request }] of batch.items.entries()) {
          if (request) this.end(request, () => settle(request, index));
        }
        if (--running > 0) return;
        this.command('resume', 0, ignore);
        this.endDuty();
      };
      this.lane.enqueue(this.packer.pack(batch), {
        resolve: (results) => endAll((request, index) => request.resolve(results[index])),
        reject: (error) => endAll((request) => request.reject(error)),
      });
    }
  }

  private endDuty(): void {
    this.duties--;
    this.wakeIfIdle();
  }

  private wakeIfIdle(): void {
    if (this.isIdle) for (const resolve of this.whenIdle.splice(0)) resolve();
  }
}
