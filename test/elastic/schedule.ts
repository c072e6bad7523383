/** Runs the membership protocol through one seeded schedule of faults, with no sockets and no clock, and checks it. */

import type { Membership, Message, Testament } from '../../src/elastic/membership/messages.js';
import { Protocol } from '../../src/elastic/membership/protocol.js';
import { seededRandom } from '../../src/optimizer/random.js';

const HEARTBEAT = 100;
const SILENCE = 500;
const TICK = 50;
const FAULTY_MS = 2500;
const CALM_MS = 12_000;
const MAX_SIZE = 6;
const LIMITS = { minSize: 1, maxSize: MAX_SIZE };

/** Faults to plant, so that the checks can be seen to fail. */
export interface Planted {
  /** Changes a testament on its way from the witness. */
  testament?: (testament: Testament) => Testament;
  /** A witness reports a process that is only cut off. */
  mistakesCutForDeath?: boolean;
  /** Changes or drops a message on its way. */
  message?: (message: Message) => Message | undefined;
}

interface Process {
  id: string;
  protocol: Protocol;
  testament: Testament;
  isAlive: boolean;
  frozenUntil: number;
  /** It dies after this many more effects, which may be half way through sending to all. */
  fuse: number;
  isWitnessed: boolean;
  returnedIn: Set<number>;
}

export class Schedule {
  readonly decided = new Map<number, Membership>();
  /** Whether a quorum outlived the faults, so that progress could be demanded. */
  couldGoOn = false;
  private readonly random: () => number;
  private readonly processes = new Map<string, Process>();
  private readonly due = new Map<number, (() => void)[]>();
  private readonly cuts = new Set<string>();
  private now = 0;
  private readonly loss: number;
  private readonly longestDelay: number;
  private readonly hazard: number;

  constructor(
    private readonly seed: number,
    private readonly planted: Planted = {},
  ) {
    this.random = seededRandom(seed);
    this.loss = this.pick([0, 0.05, 0.3]);
    this.longestDelay = this.pick([20, 150, 900]);
    this.hazard = this.pick([0.1, 0.25, 0.5]);
  }

  run(): this {
    const size = this.pick([2, 2, 3, 3, 4, 5]);
    for (let rank = 0; rank < size; rank++) this.start();
    this.runUntil(2000, () => this.latest.members.length === size);
    this.isFaulty = true;
    this.runUntil(FAULTY_MS, () => false);
    this.isFaulty = false;
    this.cuts.clear();
    for (const process of this.processes.values()) process.fuse = Infinity;
    this.runUntil(this.longestDelay + SILENCE, () => false);
    this.checkProgress();
    return this;
  }

  private isFaulty = false;

  private get living(): Process[] {
    return [...this.processes.values()].filter(({ isAlive }) => isAlive);
  }

  private get latest(): Membership {
    return this.decided.get(this.decided.size - 1);
  }

  private pick<T>(choices: readonly T[]): T {
    return choices[Math.floor(this.random() * choices.length)];
  }

  private check(holds: boolean, complaint: string): void {
    if (!holds) throw new Error(`seed ${this.seed}, at ${this.now} ms: ${complaint}`);
  }

  private later(milliseconds: number, action: () => void): void {
    const time = this.now + 10 * Math.max(1, Math.ceil(milliseconds / 10));
    if (!this.due.has(time)) this.due.set(time, []);
    this.due.get(time).push(action);
  }

  /** A frozen process gets everything once it has thawed. */
  private deliver(to: Process, milliseconds: number, action: () => void): void {
    this.later(milliseconds, () => {
      if (to.frozenUntil > this.now) this.deliver(to, to.frozenUntil - this.now, action);
      else if (to.isAlive) action();
    });
  }

  private start(): void {
    const id = `p${this.processes.size}`;
    const process = { id, isAlive: true, frozenUntil: 0, fuse: Infinity, returnedIn: new Set() } as Process;
    const survives = () => {
      if (process.isAlive && process.fuse-- <= 0) this.kill(process);
      return process.isAlive;
    };
    const self = { id, host: id, network: id, addresses: [], port: 0 };
    process.protocol = new Protocol(
      {
        self,
        founds: id === 'p0' ? { job: 'job', limits: LIMITS } : undefined,
        heartbeat: HEARTBEAT,
        silence: SILENCE,
      },
      {
        send: (to, message) => survives() && this.send(id, to, message),
        deposit: (testament) => {
          if (survives()) process.testament = testament;
        },
        decided: (membership) => survives() && this.actOn(membership),
        failed: () => this.check(false, 'the job failed, though no rank did'),
      },
    );
    this.processes.set(id, process);
  }

  private send(from: string, to: string, original: Message): void {
    const message = this.planted.message ? this.planted.message(original) : original;
    if (!message || this.cuts.has(`${from}>${to}`) || (this.isFaulty && this.random() < this.loss)) return;
    const receiver = this.processes.get(to);
    for (let copies = this.isFaulty && this.random() < 0.05 ? 2 : 1; copies > 0; copies--) {
      const delay = this.isFaulty ? this.random() ** 3 * this.longestDelay : this.random() * 20;
      this.deliver(receiver, delay, () => receiver.protocol.receive(from, message));
    }
  }

  /** The checks of safety. */
  private actOn(membership: Membership): void {
    const { number, members, finished } = membership;
    const known = this.decided.get(number);
    if (known) {
      this.check(JSON.stringify(known) === JSON.stringify(membership), `two memberships have the number ${number}`);
      return;
    }
    this.decided.set(number, membership);
    this.check(members.length > 0 && members.length <= MAX_SIZE, `membership ${number} has ${members.length} members`);
    this.check(new Set(members.map(({ id }) => id)).size === members.length, 'a process is a member twice');
    if (number === 0) return;
    const before = this.decided.get(number - 1);
    this.check(before && !before.finished, `membership ${number} follows no running one`);
    const haveReturned = before.members.every(({ id }) => this.processes.get(id).returnedIn.has(number - 1));
    this.check(!finished || haveReturned, 'the job finished before all had returned');
  }

  private kill(process: Process): void {
    process.isAlive = false;
    // A host that loses power has no witness left, and closes no connection.
    process.isWitnessed = this.random() < 0.8;
    if (!process.isWitnessed) return;
    for (const other of this.living)
      this.deliver(other, this.random() * 50, () => other.protocol.disconnected(process.id));
    this.report(process);
  }

  private report(process: Process): void {
    const testament = this.planted.testament?.(process.testament) ?? process.testament;
    for (const other of this.living) {
      this.deliver(other, this.random() ** 2 * this.longestDelay, () => other.protocol.witnessed(testament));
    }
  }

  private strike(): void {
    const { living } = this;
    if (living.length === 0) return;
    const [a, b] = [this.pick(living), this.pick(living)];
    const awake = (action: () => void) => this.deliver(a, 0, action);
    const number = () => a.protocol.membership?.number;
    const split = () => {
      const side = new Set(living.filter(() => this.random() < 0.5));
      for (const x of side)
        for (const y of living) if (!side.has(y)) this.cuts.add(`${x.id}>${y.id}`).add(`${y.id}>${x.id}`);
      if (this.planted.mistakesCutForDeath) for (const x of living) this.report(x);
    };
    const leave = () => {
      if (!this.isFaulty) return;
      a.protocol.leave();
      if (a.isAlive) this.kill(a);
    };
    const returnAll = () => {
      for (const each of living.filter(() => this.random() < 0.8)) this.finish(each);
    };
    this.pick([
      split,
      split,
      () => this.cuts.add(`${a.id}>${b.id}`),
      () => this.cuts.clear(),
      () => this.cuts.clear(),
      () => (a.frozenUntil = this.now + this.random() * 2 * SILENCE),
      () => (a.fuse = Math.floor(this.random() * 8)),
      () => {
        a.fuse = 2 + Math.floor(this.random() * 16);
        awake(() => a.protocol.requestChange(number()));
      },
      () => awake(() => a.protocol.requestChange(number())),
      () => awake(() => a.protocol.requestChange(number())),
      () => awake(() => a.protocol.disconnected(b.id)),
      () => awake(() => a.protocol.disconnected(b.id)),
      () => this.random() < 0.3 && awake(leave),
      () => this.random() < 0.1 && returnAll(),
      () => this.processes.size < 8 && this.start(),
    ])();
  }

  private finish(process: Process): void {
    this.deliver(process, 0, () => {
      const number = process.protocol.membership?.number;
      process.returnedIn.add(number);
      process.protocol.reportReturn(number);
    });
  }

  /** What the rest of a rank does: it dials whom it does not hear, and asks for a change when someone waits. */
  private serve({ id, protocol }: Process): void {
    protocol.tick(TICK);
    if (protocol.candidates.length > 0) protocol.requestChange(protocol.membership.number);
    if (this.now % (4 * HEARTBEAT) !== 0) return;
    const other = this.pick(this.living);
    const isLost = !protocol.membership || protocol.absent.length > 0;
    if (other && other.id !== id && isLost) protocol.connected(other.id);
  }

  private runUntil(milliseconds: number, isDone: () => boolean): boolean {
    for (const end = this.now + milliseconds; this.now < end; ) {
      this.now += 10;
      for (const action of this.due.get(this.now) ?? []) action();
      this.due.delete(this.now);
      if (this.now % TICK !== 0) continue;
      for (const process of this.living) if (process.frozenUntil <= this.now) this.serve(process);
      if (this.isFaulty && this.random() < this.hazard) this.strike();
      if (isDone()) return true;
    }
    return false;
  }

  /** Once the faults have stopped, all who live must come together and be able to finish, if a quorum is left. */
  private checkProgress(): void {
    const { living } = this;
    const hasQuorum = () => {
      const members = this.latest.members.map(({ id }) => this.processes.get(id));
      const alive = members.filter(({ isAlive }) => isAlive).length;
      return 2 * alive > members.length || (alive > 0 && members.every((each) => each.isAlive || each.isWitnessed));
    };
    const isWhole = () =>
      this.latest.members.length === Math.min(MAX_SIZE, living.length) &&
      this.latest.members.every(({ id }) => this.processes.get(id).isAlive) &&
      living.every(({ protocol }) => protocol.membership?.number === this.latest.number);
    const cameTogether = this.runUntil(CALM_MS, () => !hasQuorum() || this.latest.finished || isWhole());
    this.check(cameTogether, `the living did not come together after membership ${this.latest.number}`);
    if (!hasQuorum() || this.latest.finished) return;
    const isFinished = () => {
      for (const process of living)
        if (!process.returnedIn.has(process.protocol.membership.number)) this.finish(process);
      return !hasQuorum() || living.every(({ protocol }) => protocol.membership.finished);
    };
    this.check(this.runUntil(CALM_MS, isFinished), 'the job did not finish');
    this.couldGoOn = hasQuorum();
  }
}
