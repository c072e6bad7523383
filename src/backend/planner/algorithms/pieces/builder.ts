import type { Frame, Job, Place, Plan, Step } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';

export type Blocks = readonly number[];

export const INPUT: Place = { space: 'input', base: 0 };
export const OUTPUT: Place = { space: 'output', base: 0 };
export const SCRATCH: Place = { space: 'scratch', base: 0 };
export const SHARED: Place = { space: 'shared', base: 0 };
export const sharedAt = (base: number): Place => ({ space: 'shared', base });
export const samePlace = (a: Place, b: Place): boolean => a.space === b.space && a.base === b.base;

export const range = (count: number, first = 0): number[] => {
  const numbers = new Array<number>(count);
  for (let i = 0; i < count; i++) numbers[i] = first + i;
  return numbers;
};

/** The phases of a plan, in the order in which they may run. */
const PHASES = { arrive: 0, local: 1, reduce: 2, offload: 3, gather: 4, release: 5, presence: 6 };

/**
 * A number for one round of one phase, which every rank computes alike without counting earlier rounds. It serves as a
 * stage and as a frame id.
 */
export const tag = (phase: keyof typeof PHASES, round = 0): number => PHASES[phase] * 2 ** 17 + round + 1;

/** Collects one rank's steps, and leaves out those that would do nothing. */
export class Builder {
  readonly steps: Step[] = [];
  readonly topology: Topology;
  readonly rank: number;
  readonly host: number;
  /** The ranks on this host. */
  readonly locals: readonly number[];
  readonly localRank: number;
  /** No other rank is on this host. */
  readonly alone: boolean;
  readonly narrowFrames: boolean;
  private readonly sealed = new Set<number>();

  constructor({ topology, narrowFrames = false }: Job, rank: number) {
    this.narrowFrames = narrowFrames;
    this.topology = topology;
    this.rank = rank;
    this.host = topology.hostOf[rank];
    this.locals = topology.neighbours(rank);
    this.localRank = topology.localRankOf[rank];
    this.alone = this.locals.length === 1;
  }

  isLocal(peer: number): boolean {
    return this.topology.shareHost(this.rank, peer);
  }

  copy(blocks: Blocks, from: Place, to: Place): void {
    if (blocks.length > 0 && !samePlace(from, to)) this.steps.push({ kind: 'copy', blocks, from, to });
  }

  /**
   * With narrow frames, rounds the blocks to the values that a peer would get from a frame. Returns where they then
   * lie.
   */
  narrow(blocks: Blocks, from: Place, to: Place): Place {
    if (!this.narrowFrames) return from;
    this.steps.push({ kind: 'copy', blocks, from, to, narrows: true });
    return to;
  }

  reduce(blocks: Blocks, from: Place, onto: Place, to: Place): void {
    if (blocks.length > 0) this.steps.push({ kind: 'reduce', blocks, from, onto, to });
  }

  signal(stage: number): void {
    if (!this.alone) this.steps.push({ kind: 'signal', stage });
  }

  wait(peer: number, stage: number): void {
    if (peer !== this.rank) this.steps.push({ kind: 'wait', peer, stage });
  }

  waitForHost(stage: number): void {
    for (const peer of this.locals) this.wait(peer, stage);
  }

  /** Whether the frame is this rank's own and is yet to be sealed. */
  owes(frame: Frame): boolean {
    return frame.origin === this.rank && !this.sealed.has(frame.id);
  }

  /** Does nothing for a frame that is being forwarded or sent again. */
  seal(frame: Frame, from: Place): void {
    if (!this.owes(frame)) return;
    this.sealed.add(frame.id);
    this.steps.push({ kind: 'seal', frame, from });
  }

  open(frame: Frame, to: Place, onto?: Place): void {
    this.steps.push(onto ? { kind: 'open', frame, onto, to } : { kind: 'open', frame, to });
  }

  send(peer: number, frames: readonly Frame[]): void {
    this.steps.push({ kind: 'send', peer, frames });
  }

  recv(peer: number, frames: readonly Frame[]): void {
    this.steps.push({ kind: 'recv', peer, frames });
  }

  sealAndSend(peer: number, frame: Frame, from: Place): void {
    this.seal(frame, from);
    this.send(peer, [frame]);
  }

  /** Receives a frame straight from the rank that sealed it. */
  recvAndOpen(frame: Frame, to: Place, onto?: Place): void {
    this.recv(frame.origin, [frame]);
    this.open(frame, to, onto);
  }

  park(frame: Frame, slot: number): void {
    this.steps.push({ kind: 'park', frame, slot });
  }

  claim(frame: Frame, slot: number): void {
    this.steps.push({ kind: 'claim', frame, slot });
  }
}

/** Turns a function that writes steps into an algorithm's `plan`. */
export function planned(write: (b: Builder, job: Job) => void): (job: Job, rank: number) => Plan {
  return (job, rank) => {
    const b = new Builder(job, rank);
    write(b, job);
    return b.steps;
  };
}
