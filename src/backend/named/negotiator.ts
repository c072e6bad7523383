/**
 * Named calls. A rank that has some waiting takes part in rounds, in which all ranks see each other's ballots and so
 * reach the same verdict without a coordinator. It runs on callbacks, so that a blocking call can keep it going.
 */

import { SealringError } from '../../common/errors.js';
import type { Member, Round } from '../calls/round.js';
import { describeCall, sameSpec } from '../calls/spec.js';
import type { Lane } from '../engine/lane.js';
import { pinBoth } from '../engine/pin.js';
import type { Timeline } from '../timeline/timeline.js';
import type { Runtime } from '../world/runtime.js';
import { exchangeVotes, type Votes } from './exchange.js';
import { inGroup } from './groups.js';
import { type Entry, NameTable } from './name-table.js';
import { standIn } from './neutral-call.js';
import type { Packer } from './packer.js';
import { listNames, Stalls } from './stalls.js';
import { type Announcement, LONGEST_NAME, writeBallot, writeNews } from './wire.js';

const MOST_PENDING_NAMES = 2 ** 16;
const LONGEST_PAUSE_MS = 20;

interface Request {
  readonly name: string;
  readonly round: Round<unknown>;
  readonly since: number;
  entry: Entry | undefined;
  decided: boolean;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

function checkName(name: string): void {
  if (typeof name !== 'string') throw new TypeError(`name must be a string, not ${typeof name}`);
  if (name === '' || name.length > LONGEST_NAME) {
    throw new RangeError(`name must have 1 to ${LONGEST_NAME} characters, not ${name.length}`);
  }
}

export class Negotiator {
  /** While set, names that this rank lacks do not wait for it. */
  joined = false;
  private readonly table = new NameTable();
  /** Every call that has not ended. */
  private pending = new Map<string, Request>();
  /** Those of them that are undecided, oldest first. */
  private waiting: Request[] = [];
  private negotiating = false;
  private fruitlessRounds = 0;
  /** When the next round is to start, if one is planned. */
  private due: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  private watch: NodeJS.Timeout | undefined;
  private roundStarted = 0;
  private readonly stalls: Stalls;
  private failure: SealringError | undefined;
  private whenIdle: (() => void)[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly member: Member,
    private readonly lane: Lane,
    private readonly packer: Packer,
    private readonly timeline: Timeline | undefined,
  ) {
    this.stalls = new Stalls(runtime, member.rank, () => this.waiting, this.table);
  }

  get isIdle(): boolean {
    return this.pending.size === 0 && !this.negotiating;
  }

  submit<Result>(name: string, round: Round<Result>): Promise<Result> {
    checkName(name);
    this.check(name, round, 1);
    return this.accept(name, round);
  }

  /** All or none. They enter the same round, so they are decided together. */
  submitGroup<Result>(name: string, rounds: readonly Round<Result>[]): Promise<Result[]> {
    checkName(name);
    for (const [i, round] of rounds.entries()) this.check(`${name}[${i}]`, round, rounds.length);
    return Promise.all(rounds.map((round, i) => this.accept(`${name}[${i}]`, inGroup(round, `${rounds.length}`))));
  }

  /** For a rank that has joined: enters the round that a peer has begun, if there is one. */
  answerPeers(): boolean {
    if (this.failure) throw this.failure;
    if (this.negotiating || !this.lane.isIdle || this.lane.peek() === undefined) return false;
    this.negotiate();
    return true;
  }

  async idle(): Promise<void> {
    while (!this.isIdle) await new Promise<void>((resolve) => this.whenIdle.push(resolve));
  }

  private check(name: string, round: Round<unknown>, count: number): void {
    if (this.failure) throw this.failure;
    if (this.pending.has(name)) {
      throw new SealringError('ERR_DUPLICATE_NAME', `${JSON.stringify(name)} is in flight already; await it first`);
    }
    if (this.pending.size + count > MOST_PENDING_NAMES) {
      throw new SealringError(
        'ERR_INPUT',
        `at most ${MOST_PENDING_NAMES} named calls may be pending; await some first`,
      );
    }
    pinBoth(round);
  }

  private accept<Result>(name: string, round: Round<Result>): Promise<Result> {
    const since = performance.now();
    if (this.isIdle) this.wake();
    this.fruitlessRounds = 0;
    this.plan(since, this.runtime.settings.cycleTime);
    return new Promise((resolve, reject) => {
      const request = { name, round, since, entry: undefined, decided: false, resolve, reject };
      this.pending.set(name, request);
      this.waiting.push(request);
    });
  }

  private wake(): void {
    this.runtime.dispatcher.chores.add(this.chore);
    this.watch ??= setInterval(this.chore, Math.min(1000, 250 * this.runtime.settings.stallWarning)).unref();
  }

  private restIfIdle(): void {
    if (!this.isIdle) return;
    this.runtime.dispatcher.chores.delete(this.chore);
    clearInterval(this.watch);
    clearTimeout(this.timer);
    this.watch = this.due = undefined;
    // A long-lived map's outgrown tables would keep ended calls alive through every young collection.
    this.pending = new Map();
    for (const resolve of this.whenIdle.splice(0)) resolve();
  }

  private readonly chore = (): void => {
    const now = performance.now();
    if (this.due !== undefined && now >= this.due) this.begin();
    else if (this.negotiating) this.stalls.duringRound(now, this.roundStarted);
  };

  /** Even without a pause, the round waits for the caller's code to end, which may submit more. */
  private plan(now: number, pause: number): void {
    if (this.negotiating || (this.due !== undefined && this.due <= now + pause)) return;
    this.due = now + pause;
    clearTimeout(this.timer);
    if (pause === 0) queueMicrotask(this.begin);
    else this.timer = setTimeout(this.begin, pause);
  }

  private readonly begin = (): void => {
    if (this.due !== undefined && !this.negotiating && this.waiting.length > 0) this.negotiate();
  };

  private negotiate(): void {
    this.due = undefined;
    this.negotiating = true;
    this.roundStarted = performance.now();
    const ids: number[] = [];
    const unknown: Announcement[] = [];
    for (const request of this.waiting) {
      const known = this.lookUp(request);
      if (typeof known === 'number') ids.push(known);
      else unknown.push([request.name, known]);
    }
    const news = writeNews(unknown);
    const ballot = writeBallot(this.table.length, ids, news.length, this.joined);
    exchangeVotes(this.lane, this.member, this.table.length, ballot, news, {
      ran: () => this.runtime.dispatcher.uncounted++,
      resolve: (votes) => this.conclude(votes),
      reject: (error) => this.fail(error),
    });
  }

  /** The call's number, or its description if it has none yet. */
  private lookUp(request: Request): number | string {
    if (request.entry && request.entry.id >= 0) return request.entry.id;
    const { spec } = request.round;
    const variants = this.table.variantsOf(request.name);
    request.entry = variants.find((entry) => entry.spec && sameSpec(entry.spec, spec));
    if (request.entry) return request.entry.id;
    const description = describeCall(spec, spec.algorithm, this.member.size);
    request.entry = variants.find((entry) => entry.description === description);
    if (!request.entry) return description;
    request.entry.spec = spec;
    return request.entry.id;
  }

  private conclude({ ballots, news }: Votes): void {
    const { ready, mismatches } = this.table.count(ballots, news);
    const now = performance.now();
    const { member } = this;
    const calls = ready.map(({ name, description, voters }) =>
      voters.includes(member.rank) ? this.take(name, now) : { round: standIn(member, description, name) },
    );
    for (const { name, message, voters } of mismatches) {
      if (voters.includes(member.rank)) this.refuse(this.take(name, now), new SealringError('ERR_MISMATCH', message));
    }
    this.waiting = this.waiting.filter(({ decided }) => !decided);
    this.run(calls);
    this.stalls.afterRound(now);

    this.negotiating = false;
    this.fruitlessRounds = ready.length > 0 ? 0 : this.fruitlessRounds + 1;
    // While ranks wait for different names, rounds end at once and would spin.
    const pause = this.fruitlessRounds < 4 ? 0 : Math.min(LONGEST_PAUSE_MS, this.fruitlessRounds / 4);
    if (this.waiting.length > 0) this.plan(now, Math.max(pause, this.runtime.settings.cycleTime));
    this.restIfIdle();
  }

  private take(name: string, now: number): Request {
    const request = this.pending.get(name) as Request;
    request.decided = true;
    this.timeline?.negotiated(name, request.since, now);
    return request;
  }

  private refuse(request: Request, error: unknown): void {
    this.pending.delete(request.name);
    request.reject(error);
  }

  private run(calls: readonly (Request | { round: Round<unknown> })[]): void {
    for (const batch of this.packer.batch(calls)) {
      const end = (settle: (request: Request, index: number) => void): void => {
        for (let index = 0; index < batch.items.length; index++) {
          const call = batch.items[index];
          if (!('name' in call)) continue;
          this.pending.delete(call.name);
          settle(call, index);
        }
        this.restIfIdle();
      };
      this.lane.enqueue(this.packer.pack(batch), {
        resolve: (results) => end((request, index) => request.resolve(results[index])),
        reject: (error) => end((request) => request.reject(error)),
      });
    }
  }

  /** The tables may differ from here on, so the lane ends on every rank. */
  private fail(cause: unknown): void {
    const code = cause instanceof SealringError ? cause.code : 'ERR_INPUT';
    const { message } = cause as Error;
    if (code !== 'ERR_CLOSED') this.lane.fail(new SealringError(code, message));
    const names = this.waiting.map(({ name }) => name);
    const pending = names.length > 0 ? `; pending on rank ${this.member.rank}: ${listNames(names)}` : '';
    this.failure = new SealringError(code, message + pending, { cause });
    for (const request of this.waiting.splice(0)) this.refuse(request, this.failure);
    this.negotiating = false;
    this.restIfIdle();
  }
}
