/**
 * Vector clocks: what a rank knows to have happened, in every possible run. Only `wait` and `open` tell it anything;
 * the mere arrival of a frame proves nothing until the frame is opened.
 */

import type { Topology } from '../topology.js';

/** For each rank, the last of its steps that is known to be over. Recycled, since a ring needs millions. */
interface Knowledge {
  readonly times: Int32Array;
  holders: number;
}

/** A signal or a seal. It holds a copy of its rank's knowledge, until every step that waits for it has learnt that. */
export class Moment {
  listeners = 0;
  rank = -1;
  /** The number of the step, from 1; 0 until it has happened. */
  time = 0;
  known?: Knowledge;
}

function merge(a: Int32Array, b: Int32Array, into: Int32Array): void {
  for (let i = 0; i < into.length; i++) {
    // Takes the larger of the two, without a branch that could be mispredicted.
    const difference = (a[i] - b[i]) | 0;
    into[i] = a[i] - (difference & (difference >> 31));
  }
}

export class Clock {
  /** The number of the step that is running, from 1. */
  now = 1;
  private known: Knowledge;
  /**
   * The only rank that this one has learnt from, as on a ring, or -1. Whatever that rank sends next includes all that
   * is known here.
   */
  private onlySource?: number;
  private knowsEnough = false;

  private constructor(
    readonly rank: number,
    size: number,
    private readonly spare: Knowledge[],
    private readonly canRace: boolean,
  ) {
    this.known = { times: new Int32Array(size), holders: 1 };
  }

  static forJob({ size, hosts }: Topology): Clock[] {
    const spare: Knowledge[] = [];
    return Array.from({ length: size }, (_, rank) => new Clock(rank, size, spare, hosts.length < size));
  }

  follows(rank: number, time: number): boolean {
    return rank === this.rank || this.known.times[rank] >= time;
  }

  mark(moment: Moment): void {
    moment.rank = this.rank;
    moment.time = this.now;
    if (moment.listeners === 0) return;
    moment.known = this.known;
    this.known.holders++;
  }

  learn(moment: Moment): void {
    const theirs = moment.known as Knowledge;
    // Where no memory is shared, all that matters is to have heard from everyone.
    if (!this.canRace && this.onlySource === -1) this.knowsEnough ||= this.unheard() < 0;
    if (!this.knowsEnough && !this.follows(moment.rank, moment.time)) {
      const { times } = this.known;
      this.release(this.known);
      this.known = this.spare.pop() ?? { times: new Int32Array(times.length), holders: 0 };
      this.known.holders++;
      this.onlySource = (this.onlySource ?? moment.rank) === moment.rank ? moment.rank : -1;
      if (this.onlySource >= 0) this.known.times.set(theirs.times);
      else merge(times, theirs.times, this.known.times);
      this.known.times[moment.rank] = moment.time;
    }
    if (--moment.listeners > 0) return;
    this.release(theirs);
    moment.known = undefined;
  }

  /** A rank that this one has not heard from, or -1. */
  unheard(): number {
    return this.known.times.findIndex((time, rank) => time === 0 && rank !== this.rank);
  }

  private release(knowledge: Knowledge): void {
    if (--knowledge.holders === 0) this.spare.push(knowledge);
  }
}
