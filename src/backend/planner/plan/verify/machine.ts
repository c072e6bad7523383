/**
 * Runs all ranks' plans symbolically, each until it blocks. Vector clocks make the verdict hold for any order in which
 * the ranks could really run.
 */

import { isReduction, regionCount } from '../blocks.js';
import { describeFrame, describeStep } from '../describe.js';
import type { Frame, Step } from '../steps.js';
import { Clock, Moment } from './causality.js';
import { PlanFault } from './fault.js';
import { type Call, RankMemory, SharedMemory } from './memory.js';
import type { PackedPlan } from './packed.js';
import { Values } from './values.js';

/** A frame as its origin sealed it. */
class Sealed extends Moment {
  frame?: Frame;
  contents?: number[];
}

/** The slot that `held` gives for a frame that is not in shared memory. */
const PRIVATE = -1;

class Rank {
  readonly signals: Moment[] = [];
  readonly stages: number[] = [];
  /** By id. */
  readonly sealed = new Map<number, Sealed>();
  /** The frames it can use, each with the slot from which it was claimed. */
  readonly held = new Map<Sealed, number>();
  /** Messages under way to it, by sender. */
  readonly inbox = new Map<number, Sealed[][]>();
  /** Ranks that are blocked on it. */
  sleepers: Rank[] = [];

  constructor(
    readonly plan: PackedPlan,
    readonly clock: Clock,
    readonly memory: RankMemory,
  ) {}

  /** The first signal that satisfies a wait for `stage`. */
  signalFor(stage: number): Moment | undefined {
    let [low, high] = [0, this.stages.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.stages[middle] < stage) low = middle + 1;
      else high = middle;
    }
    return this.signals[low];
  }
}

const isBelow = (n: number, limit: number): boolean => Number.isInteger(n) && n >= 0 && n < limit;
const slotsOf = (frame: Frame): number => Math.max(1, frame.blocks.length);

export class Machine {
  readonly values: Values;
  readonly ranks: Rank[];

  constructor(
    private readonly call: Call,
    plans: readonly PackedPlan[],
  ) {
    const { size, hosts, hostOf } = call.job.topology;
    const blocks = regionCount(call.collective, size) * call.shape.split;
    this.values = new Values(blocks, isReduction(call.collective) ? size : 1);
    const shared = hosts.map(() => new SharedMemory(call.shape.sharedSlots));
    this.ranks = Clock.forJob(call.job.topology).map(
      (clock, rank) => new Rank(plans[rank], clock, new RankMemory(call, this.values, shared[hostOf[rank]], clock)),
    );
  }

  run(): void {
    for (const pass of [this.declare, this.subscribe]) {
      for (const rank of this.ranks) {
        this.proceed(rank, pass);
        rank.clock.now = 1;
      }
    }
    const ready = [...this.ranks];
    for (const rank of ready) {
      const before = rank.clock.now;
      const blocker = this.proceed(rank, this.execute);
      if (rank.clock.now > before) ready.push(...rank.sleepers.splice(0));
      blocker?.sleepers.push(rank);
    }
    this.checkEnded();
  }

  /** Applies `action` to the rank's steps until that returns a rank to wait for. */
  private proceed(rank: Rank, action: (rank: Rank, step: Step) => Rank | undefined): Rank | undefined {
    const { clock, plan } = rank;
    try {
      for (; clock.now <= plan.length; clock.now++) {
        const blocker = action.call(this, rank, plan.at(clock.now - 1));
        if (blocker) return blocker;
      }
    } catch (error) {
      if (error instanceof PlanFault) error.message = `${this.position(rank)}: ${error.message}`;
      throw error;
    }
  }

  private position({ clock, plan }: Rank): string {
    return `rank ${clock.rank}, step ${clock.now} (${describeStep(plan.at(clock.now - 1))})`;
  }

  /** First pass: creates a `Moment` for every signal and seal. */
  private declare(rank: Rank, step: Step): undefined {
    const me = rank.clock.rank;
    if (step.kind === 'signal') {
      if (!isBelow(step.stage, 2 ** 20) || step.stage <= (rank.stages.at(-1) ?? 0)) {
        throw new PlanFault('malformed', 'stages must rise from 1 and stay below 2^20');
      }
      rank.stages.push(step.stage);
      rank.signals.push(new Moment());
    } else if (step.kind === 'seal') {
      const { origin, id } = step.frame;
      if (origin !== me) throw new PlanFault('nonce', `seals with the key and nonce of rank ${origin}`);
      if (!isBelow(id, 2 ** 24)) throw new PlanFault('nonce', 'a frame id must be below 2^24');
      if (rank.sealed.has(id)) throw new PlanFault('nonce', `seals id ${id} again, which repeats a nonce`);
      rank.sealed.set(id, new Sealed());
    } else if (step.kind === 'wait' || step.kind === 'send' || step.kind === 'recv') {
      if (!isBelow(step.peer, this.ranks.length) || step.peer === me) {
        throw new PlanFault('malformed', 'the peer must be another rank of the job');
      }
      if (step.kind === 'wait' && !(step.stage >= 1 && this.call.job.topology.shareHost(me, step.peer))) {
        throw new PlanFault('malformed', 'a wait is for a rank on the same host, and a stage of at least 1');
      }
    }
  }

  /** Second pass: notes which steps will learn of each `Moment`. */
  private subscribe(_rank: Rank, step: Step): undefined {
    let moment: Moment | undefined;
    if (step.kind === 'wait') moment = this.ranks[step.peer].signalFor(step.stage);
    if (step.kind === 'open') moment = this.sealedAs(step.frame);
    if (moment) moment.listeners++;
  }

  private execute(rank: Rank, step: Step): Rank | undefined {
    const { memory, clock } = rank;
    switch (step.kind) {
      case 'copy':
        for (const block of step.blocks) memory.write(step.to, block, memory.read(step.from, block));
        return;
      case 'reduce':
        for (const block of step.blocks) {
          memory.write(step.to, block, this.values.add(memory.read(step.from, block), memory.read(step.onto, block)));
        }
        return;
      case 'signal':
        clock.mark(rank.signalFor(step.stage) as Moment);
        return;
      case 'wait': {
        const signal = this.ranks[step.peer].signalFor(step.stage);
        if (!signal?.time) return this.ranks[step.peer];
        clock.learn(signal);
        return;
      }
      case 'seal': {
        const sealed = this.sealedAs(step.frame) as Sealed;
        sealed.frame = step.frame;
        sealed.contents = step.frame.blocks.map((block) => memory.read(step.from, block));
        clock.mark(sealed);
        rank.held.set(sealed, PRIVATE);
        return;
      }
      case 'open': {
        const sealed = this.use(rank, step.frame);
        clock.learn(sealed);
        step.frame.blocks.forEach((block, i) => {
          const value = (sealed.contents as number[])[i];
          memory.write(step.to, block, step.onto ? this.values.add(value, memory.read(step.onto, block)) : value);
        });
        return;
      }
      case 'send': {
        const { inbox } = this.ranks[step.peer];
        const message = step.frames.map((frame) => this.use(rank, frame, Number.POSITIVE_INFINITY));
        if (!inbox.get(clock.rank)?.push(message)) inbox.set(clock.rank, [message]);
        return;
      }
      case 'recv':
        return this.receive(rank, step.peer, step.frames);
      case 'park': {
        const sealed = this.use(rank, step.frame);
        for (let i = 0; i < slotsOf(step.frame); i++) memory.shared.write(step.slot + i, clock, sealed);
        return;
      }
      case 'claim':
        this.acquire(rank, step.frame, this.readParked(rank, step.frame, step.slot), step.slot);
        return;
    }
  }

  private sealedAs({ origin, id }: Frame): Sealed | undefined {
    return this.ranks[origin]?.sealed.get(id);
  }

  private receive(rank: Rank, peer: number, frames: readonly Frame[]): Rank | undefined {
    const queue = rank.inbox.get(peer);
    const message = queue?.shift();
    if (!message) return this.ranks[peer];
    if (queue?.length === 0) rank.inbox.delete(peer);
    if (message.length !== frames.length) {
      throw new PlanFault('frame', `expects ${frames.length} frames, but the next message has ${message.length}`);
    }
    for (const [i, frame] of frames.entries()) this.acquire(rank, frame, message[i], PRIVATE);
  }

  private acquire(rank: Rank, expected: Frame, sealed: Sealed, slot: number): void {
    this.checkSame(expected, sealed);
    if (rank.held.has(sealed)) throw new PlanFault('frame', `gets ${describeFrame(expected)} a second time`);
    rank.held.set(sealed, slot);
  }

  private checkSame(expected: Frame, sealed: Sealed): void {
    const actual = sealed.frame as Frame;
    const same =
      actual.origin === expected.origin &&
      actual.id === expected.id &&
      actual.blocks.length === expected.blocks.length &&
      actual.blocks.every((block, i) => block === expected.blocks[i]);
    if (!same) throw new PlanFault('frame', `expects ${describeFrame(expected)}, but finds ${describeFrame(actual)}`);
  }

  private use(rank: Rank, frame: Frame, until?: number): Sealed {
    const sealed = this.sealedAs(frame);
    const slot = sealed && rank.held.get(sealed);
    if (!sealed || slot === undefined) throw new PlanFault('frame', `does not hold ${describeFrame(frame)}`);
    this.checkSame(frame, sealed);
    if (slot !== PRIVATE) this.readParked(rank, frame, slot, until);
    return sealed;
  }

  private readParked({ memory, clock }: Rank, frame: Frame, slot: number, until?: number): Sealed {
    const sealed = this.sealedAs(frame);
    for (let i = slot; i < slot + slotsOf(frame); i++) {
      if (memory.shared.read(i, clock, until) !== sealed) {
        throw new PlanFault('frame', `shared slot ${i} does not hold ${describeFrame(frame)}`);
      }
    }
    return sealed as Sealed;
  }

  private checkEnded(): void {
    const stuck = this.ranks.filter(({ clock, plan }) => clock.now <= plan.length);
    if (stuck.length > 0) {
      const positions = stuck.slice(0, 4).map((rank) => this.position(rank));
      throw new PlanFault('deadlock', `${stuck.length} of the ranks would wait for ever: ${positions.join('; ')}`);
    }
    for (const { inbox, clock } of this.ranks) {
      const [sender] = inbox.keys();
      if (inbox.size > 0) throw new PlanFault('frame', `rank ${clock.rank} never receives a message of rank ${sender}`);
    }
  }
}
