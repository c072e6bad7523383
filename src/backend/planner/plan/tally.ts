/** Adds up one rank's plan, for the counter and the simulator. */

import type { Frame, Place, Plan } from './steps.js';

/** Counts turns: steps of one direction in a row are one round, however many frames they move. */
export class Rounds {
  outward = 0;
  inward = 0;
  last?: 'outward' | 'inward';

  note(direction: 'outward' | 'inward'): void {
    if (direction !== this.last) this[direction]++;
    this.last = direction;
  }

  get count(): number {
    return Math.max(this.outward, this.inward);
  }
}

const publishes = (to: Place, ...sources: (Place | undefined)[]): boolean =>
  to.space === 'shared' && !sources.some((from) => from?.space === 'shared' && from.base === to.base);

/** Sizes are in the unit of `weigh`. */
export class Tally {
  readonly networkRounds = new Rounds();
  /** Rounds over the network and through shared memory. */
  readonly allRounds = new Rounds();
  /** The size of each message. */
  readonly sends: number[] = [];
  readonly recvs: number[] = [];
  seals = 0;
  sealed = 0;
  opens = 0;
  opened = 0;
  copied = 0;
  reductions = 0;
  reduced = 0;
  waits = 0;
  /** Taken from shared memory right after a wait. */
  receivedLocally = 0;
  /** Copied or summed into shared slots that the same step does not read. */
  published = 0;
  /** Receives before which this rank only signalled a neighbour, as at a host's edge on a ring of all ranks. */
  relayedRecvs = 0;

  constructor(plan: Plan, weigh: (blocks: readonly number[]) => number) {
    const weighFrames = (frames: readonly Frame[]): number => frames.reduce((sum, f) => sum + weigh(f.blocks), 0);
    for (const step of plan) {
      switch (step.kind) {
        case 'copy':
        case 'reduce':
          this.noteLocalWork(step.kind === 'reduce', weigh(step.blocks));
          if (publishes(step.to, step.from, step.kind === 'reduce' ? step.onto : undefined))
            this.published += weigh(step.blocks);
          if (step.from.space === 'shared' && this.allRounds.last === 'inward') {
            this.receivedLocally += weigh(step.blocks);
          }
          break;
        case 'seal':
          this.seals++;
          this.sealed += weigh(step.frame.blocks);
          break;
        case 'open':
          this.opens++;
          this.opened += weigh(step.frame.blocks);
          if (step.onto) this.noteLocalWork(true, weigh(step.frame.blocks));
          break;
        case 'send':
        case 'recv':
          if (step.kind === 'recv' && this.networkRounds.last === 'inward' && this.allRounds.last === 'outward') {
            this.relayedRecvs++;
          }
          (step.kind === 'send' ? this.sends : this.recvs).push(weighFrames(step.frames));
          this.networkRounds.note(step.kind === 'send' ? 'outward' : 'inward');
          this.allRounds.note(step.kind === 'send' ? 'outward' : 'inward');
          break;
        case 'signal':
          this.allRounds.note('outward');
          break;
        case 'wait':
          this.waits++;
          this.allRounds.note('inward');
          break;
        case 'park':
          this.noteLocalWork(false, weigh(step.frame.blocks));
          break;
        case 'claim':
          this.receivedLocally += weigh(step.frame.blocks);
          break;
      }
    }
  }

  private noteLocalWork(reduces: boolean, size: number): void {
    if (reduces) this.reductions++;
    this[reduces ? 'reduced' : 'copied'] += size;
  }
}
