/**
 * PowerSGD (Vogels, Karimireddy and Jaggi, 2019). Each call costs a latency, so a small model's buckets all go in one
 * batch of two calls. A large model has an early batch too, which can travel during the rest of the backward pass.
 */

import type { Gate } from '../../backend/index.js';
import type { Bucket } from '../buckets.js';
import type { FloatArray } from '../named-arrays.js';
import { DEFAULTS } from '../options.js';
import type { Stages } from '../sender.js';
import { adopt } from '../slow-link-state.js';
import type { Compressor, CompressorContext } from './compressor.js';
import { LowRankBatch, type ShapedBucket } from './low-rank-batch.js';
import type { MatrixShape } from './low-rank-matrix.js';
import { Plain } from './plain.js';

/** A matrix is compressed only if that saves more than this factor, as in PyTorch. */
const LEAST_SAVING = 2;
/** At 100 Mbit/s, this many floats take about as long as the latencies of two more calls across a continent. */
const LEAST_EARLY_FLOATS = 1 << 17;
/** The late batch is the last bucket, and those before it that keep it within this share of the floats. */
const LATE_SHARE = 1 / 8;
/** A longer product would hold up the core's heartbeats, so it is left to JavaScript's thread. */
const MOST_MULTIPLICATIONS = 2 ** 32;

const isFloat32 = (bucket: Bucket<FloatArray>): bucket is Bucket => bucket.data instanceof Float32Array;

function shaped(bucket: Bucket, shapes: CompressorContext['shapes'], rank: number): ShapedBucket & { floats: number } {
  const matrices = new Map<string, MatrixShape>();
  let floats = 0;
  for (const [i, name] of bucket.names.entries()) {
    const { length } = bucket.views[i];
    const rows = shapes.get(name)?.[0] ?? 1;
    const compressed = rank * (rows + length / rows);
    const pays = LEAST_SAVING * compressed < length;
    if (pays) matrices.set(name, { rows, columns: length / rows });
    floats += pays ? compressed : length;
  }
  return { bucket, matrices, floats };
}

/** How many buckets go in the early batch, given the floats that each one sends. */
function earlyCount(floats: readonly number[]): number {
  const total = floats.reduce((sum, each) => sum + each, 0);
  let count = floats.length - 1;
  let late = floats[count] ?? 0;
  while (count > 0 && late + floats[count - 1] <= LATE_SHARE * total) late += floats[--count];
  return total - late >= LEAST_EARLY_FLOATS ? count : 0;
}

export class PowerSgd implements Compressor {
  private readonly plain: Plain;
  /** Counts up to `plainSteps`. */
  private readonly plainStepsTaken: Int32Array;
  private readonly early: LowRankBatch | undefined;
  private readonly late: LowRankBatch;
  private readonly batchesOverlap: boolean;
  /**
   * The float64 buckets of this step, which are not compressed. They are held back, so that every rank makes its calls
   * in the same order.
   */
  private readonly wide: [Bucket<FloatArray>, Gate | undefined][] = [];
  private isGated = false;

  constructor(private readonly context: CompressorContext) {
    const rank = context.options.compressionRank ?? DEFAULTS.compressionRank;
    this.plain = new Plain(context);
    this.plainStepsTaken = adopt(context.state.shared, 'plainSteps', new Int32Array(1));
    const buckets = context.buckets.filter(isFloat32).map((bucket) => shaped(bucket, context.shapes, rank));
    const count = earlyCount(buckets.map(({ floats }) => floats));
    this.early = count > 0 ? new LowRankBatch(context, buckets.slice(0, count), rank) : undefined;
    this.late = new LowRankBatch(context, buckets.slice(count), rank);
    const isShort = ({ rows, columns }: MatrixShape): boolean => rows * columns * rank <= MOST_MULTIPLICATIONS;
    this.batchesOverlap = count > 0 && buckets.every(({ matrices }) => [...matrices.values()].every(isShort));
  }

  get overlaps(): boolean {
    return this.isPlain || this.batchesOverlap;
  }

  private get isPlain(): boolean {
    return this.plainStepsTaken[0] < (this.context.options.plainSteps ?? DEFAULTS.plainSteps);
  }

  add(bucket: Bucket<FloatArray>, after?: Gate): void {
    if (this.isPlain) {
      this.plain.add(bucket, after);
      return;
    }
    const batch = this.early?.has(bucket) ? this.early : this.late;
    if (batch.has(bucket)) batch.add(bucket, after);
    else this.wide.push([bucket, after]);
    this.isGated = after !== undefined;
    // Gates come for all buckets or for none.
    if (this.isGated && bucket === this.context.buckets.at(-1)) this.early?.sendAhead();
  }

  *finish(flags: Uint8Array): Stages {
    if (this.isPlain) {
      yield* this.plain.finish(flags);
      this.plainStepsTaken[0]++;
      return;
    }
    const { early, late } = this;
    if (early && !this.isGated) {
      early.sendFirst(flags);
      yield;
      early.sendSecond();
    }
    if (early) yield;
    for (const [bucket, after] of this.wide.splice(0)) this.plain.add(bucket, after);
    late.sendFirst(flags);
    early?.carryErrors();
    early?.unpack();
    yield;
    late.readFlags(flags);
    late.sendSecond();
    late.carryErrors();
    yield;
    late.unpack();
  }
}
