/** Symbolic contents of blocks. Two values have one number exactly when they would have the same bits. */

import { PlanFault } from './fault.js';

const KEY_BASE = 2 ** 26;

export class Values {
  private readonly inputCount: number;
  /** Of each sum: its operands, and how often it was computed. */
  private readonly left: number[] = [];
  private readonly right: number[] = [];
  private readonly computed: number[] = [];
  private readonly sums = new Map<number, number>();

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
    const key = Math.min(a, b) * KEY_BASE + Math.max(a, b);
    let index = this.sums.get(key);
    if (index === undefined) {
      index = this.left.push(a) - 1;
      this.right.push(b);
      this.computed.push(0);
      this.sums.set(key, index);
      if (this.inputCount + index >= KEY_BASE) throw new RangeError('the job is too large to verify');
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
