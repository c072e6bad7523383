/** y = A·x with A's rows and x split over the ranks, and x all-gathered in each iteration (multi-HCA paper, §5.5). */

import type { AllgatherAlgorithm, SyncCollectives } from '../backend/index.js';
import { PhaseClock, sumOverRanks } from './accounts.js';
import { mix } from './hash.js';

/** Prepares y = A·x for a row-major A. The function that it resolves to reads x and writes y in place. */
export type LocalProduct = (a: Float32Array, x: Float32Array, y: Float32Array) => Promise<() => Promise<unknown>>;

export interface MatvecRun {
  /** Of each iteration, on the slowest rank. */
  microseconds: Float64Array;
  phases: Record<'allgather' | 'product', number>;
  /** Elements of the last y that differ from a serial product. */
  wrong: number;
}

/** Small whole numbers of both signs keep every sum exact in float32, in any order. */
const entry = (a: number, b: number): number => (mix(a, b) % 7) - 3;
const xEntry = (version: number, column: number): number => entry(-1 - version, column);

/** One rank's rows of the problem. */
export class Matvec {
  private readonly cols: number;
  private readonly firstRow: number;
  /** Every rank's part of x has the same length; the last are padded. */
  private readonly part: Float32Array;
  private readonly x: Float32Array;
  private readonly y: Float32Array;
  private multiply: () => Promise<unknown> = async () => undefined;
  private version = 0;

  private constructor({ rank, size }: SyncCollectives, rows: number, cols: number) {
    this.cols = cols;
    this.firstRow = Math.floor((rank * rows) / size);
    this.part = new Float32Array(Math.ceil(cols / size));
    this.x = new Float32Array(this.part.length * size);
    this.y = new Float32Array(Math.floor(((rank + 1) * rows) / size) - this.firstRow);
  }

  static async create(world: SyncCollectives, rows: number, cols: number, product: LocalProduct): Promise<Matvec> {
    if (![rows, cols].every((count) => Number.isSafeInteger(count) && count > 0)) {
      throw new RangeError(`rows and columns must be whole numbers above 0, got ${rows} × ${cols}`);
    }
    const kernel = new Matvec(world, rows, cols);
    const { x, y, firstRow } = kernel;
    const a = new Float32Array(y.length * cols);
    for (let row = 0; row < y.length; row++) {
      for (let column = 0; column < cols; column++) a[row * cols + column] = entry(firstRow + row, column);
    }
    if (y.length > 0) kernel.multiply = await product(a, x.subarray(0, cols), y);
    return kernel;
  }

  /** `world` may be any backend of the same job. x is new in each iteration, so a stale part shows. */
  async run(world: SyncCollectives, iterations: number, algorithm?: AllgatherAlgorithm): Promise<MatvecRun> {
    const { part } = this;
    const clock = new PhaseClock(['allgather', 'product']);
    const options = { out: this.x, algorithm };
    const microseconds = new Float64Array(iterations);
    for (let i = 0; i < iterations; i++) {
      this.version++;
      for (let at = 0; at < part.length; at++) part[at] = xEntry(this.version, world.rank * part.length + at);
      world.barrierSync();
      const start = performance.now();
      clock.time('allgather', () => world.allgatherSync(part, options));
      const gathered = performance.now();
      await this.multiply();
      const end = performance.now();
      clock.add('product', end - gathered);
      microseconds[i] = 1000 * (end - start);
    }
    world.allreduceSync(microseconds, { op: 'max' });
    return { microseconds, phases: clock.mean(world), wrong: sumOverRanks(world, this.countWrong()) };
  }

  /** Uses neither the gathered x nor the stored A. */
  private countWrong(): number {
    const x = Float32Array.from({ length: this.cols }, (_, column) => xEntry(this.version, column));
    return this.y.filter((actual, row) => {
      let expected = 0;
      for (let column = 0; column < x.length; column++) expected += entry(this.firstRow + row, column) * x[column];
      return actual !== expected;
    }).length;
  }
}
