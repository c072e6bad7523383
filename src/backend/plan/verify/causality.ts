/**
 * Vector clocks: what a rank knows to have happened, in every possible run. Only `wait` and `open` tell it anything;
 * the mere arrival of a frame proves nothing until the frame is opened.
 */

/** A signal or a seal. It keeps what its rank knew only as long as some step is yet to learn it. */
export class Moment {
  listeners = 0;
  rank = -1;
  /** The number of the step, from 1; 0 until it has happened. */
  time = 0;
  known?: Int32Array;
}

export class Clock {
  /** The number of the step that is running, from 1. */
  now = 1;
  private known: Int32Array;
  /** A moment refers to `known`, so it must be copied before it changes. */
  private lent = false;

  constructor(
    readonly rank: number,
    size: number,
  ) {
    this.known = new Int32Array(size);
  }

  follows(rank: number, time: number): boolean {
    return rank === this.rank || this.known[rank] >= time;
  }

  mark(moment: Moment): void {
    moment.rank = this.rank;
    moment.time = this.now;
    if (moment.listeners === 0) return;
    moment.known = this.known;
    this.lent = true;
  }

  learn(moment: Moment): void {
    const theirs = moment.known;
    if (--moment.listeners === 0) moment.known = undefined;
    if (!theirs || this.follows(moment.rank, moment.time)) return;
    const mine = this.lent ? this.known.slice() : this.known;
    for (let rank = 0; rank < mine.length; rank++) if (theirs[rank] > mine[rank]) mine[rank] = theirs[rank];
    mine[moment.rank] = moment.time;
    this.known = mine;
    this.lent = false;
  }

  /** A rank that this one has not heard from, or -1. */
  unheard(): number {
    return this.known.findIndex((time, rank) => time === 0 && rank !== this.rank);
  }
}
