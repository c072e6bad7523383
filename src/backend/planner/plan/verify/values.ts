/** The symbolic contents of blocks. Two values get the same number exactly when they would have the same bits. */

import { PlanFault } from './fault.js';

const NONE = -1;

export class Values {
  private readonly inputCount: number;
  /** Of each sum: its operands, and how often it was computed. */
  private readonly left: number[] = [];
  private readonly right: number[] = [];
  private readonly computed: number[] = [];
  /** The sums with one right operand form a list, from the latest back. */
  private readonly latestSumOf = new Map<number, number>();
  private readonly previous: number[] = [];

  /** Each block has `contributors` inputs: one from every rank in a reduction, and otherwise one. */
  constructor(
    blocks: number,
    private readonly contributors: number,
  ) {
    this.inputCount = blocks * contributors;
  }

  input(block: number, rank: number): number {
    return block * this.contributors + (rank % this.contributors);
  }

  /** Commutes, but does not associate. */
  add(a: number, b: number): number {
    const [low, high] = a < b ? [a, b] : [b, a];
    const latest = this.latestSumOf.get(high) ?? NONE;
    let index = latest;
    while (index !== NONE && this.left[index] !== low) index = this.previous[index];
    if (index === NONE) {
      index = this.left.push(low) - 1;
      this.right.push(high);
      this.computed.push(0);
      this.previous.push(latest);
      this.latestSumOf.set(high, index);
    }
    this.computed[index]++;
    return this.inputCount + index;
  }

  timesComputed(value: number): number {
    return value < this.inputCount ? 1 : this.computed[value - this.inputCount];
  }

  /** Throws unless `value` holds each contribution to `block` exactly once. */
  checkComplete(value: number, block: number, subject: string): void {
    const seen = new Uint8Array(this.contributors);
    const source = (rank: number): string => (this.contributors > 1 ? `the contribution of rank ${rank}` : 'its data');
    const pending = [value];
    for (let term = pending.pop(); term !== undefined; term = pending.pop()) {
      if (term >= this.inputCount) {
        pending.push(this.left[term - this.inputCount], this.right[term - this.inputCount]);
        continue;
      }
      const [origin, rank] = [Math.floor(term / this.contributors), term % this.contributors];
      if (origin !== block) throw new PlanFault('misplaced', `${subject} holds data of block ${origin}`);
      if (seen[rank]++) throw new PlanFault('doubled', `${subject} holds ${source(rank)} twice`);
    }
    if (seen.includes(0)) throw new PlanFault('lost', `${subject} lacks ${source(seen.indexOf(0))}`);
  }
}
