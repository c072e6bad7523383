/** The buckets that share one pair of PowerSGD's calls: the first for every P, and the second for every Q. */

import { type Gate, type Routine, routines } from '../../backend/index.js';
import type { Bucket } from '../buckets.js';
import { Flag } from '../flags.js';
import { type FloatArray, viewsOf } from '../named-arrays.js';
import type { CompressorContext } from './compressor.js';
import { LowRankMatrix, type MatrixShape } from './low-rank-matrix.js';

/** A float32 bucket, with the shapes of those gradients in it that are compressed. */
export interface ShapedBucket {
  readonly bucket: Bucket;
  readonly matrices: ReadonlyMap<string, MatrixShape>;
}

export class LowRankBatch {
  /** It holds the flags, and then each gradient's P, or the gradient itself if that is not compressed. */
  private readonly firstCall: Float32Array;
  private readonly secondCall: Float32Array;
  private readonly flags: Float32Array;
  private readonly matrices = new Map<string, LowRankMatrix>();
  /** For each bucket, the routines that pack it into the first call. */
  private readonly packing = new Map<Bucket<FloatArray>, Routine[]>();
  private readonly unpacking: Routine[] = [];
  /** The gates that the first call is to wait for, each followed by the packing of its bucket. */
  private gated: (Gate | Routine)[] = [];
  private present: LowRankMatrix[] = [];

  constructor(
    private readonly context: CompressorContext,
    buckets: readonly ShapedBucket[],
    rank: number,
  ) {
    const all = buckets.flatMap(({ bucket, matrices }) =>
      bucket.names.map((name, i) => ({ bucket, name, gradient: bucket.views[i], shape: matrices.get(name) })),
    );
    const first = viewsOf([
      Flag.firstGradient + context.gradients.size,
      ...all.map(({ gradient, shape }) => (shape ? shape.rows * rank : gradient.length)),
    ]);
    const second = viewsOf(all.map(({ shape }) => (shape?.columns ?? 0) * rank));
    [this.firstCall, this.secondCall, this.flags] = [first.data, second.data, first.views[0]];
    for (const { bucket } of buckets) this.packing.set(bucket, []);
    for (const [i, { bucket, name, gradient, shape }] of all.entries()) {
      const [packing, place] = [this.packing.get(bucket) as Routine[], first.views[1 + i]];
      if (shape) {
        const matrix = new LowRankMatrix(context.state, name, gradient, place, second.views[i], rank);
        this.matrices.set(name, matrix);
        packing.push(...matrix.findP);
      } else {
        packing.push(routines.copy(place, gradient));
        this.unpacking.push(routines.copy(gradient, place));
      }
    }
  }

  has(bucket: Bucket<FloatArray>): boolean {
    return this.packing.has(bucket);
  }

  add(bucket: Bucket<FloatArray>, after?: Gate): void {
    const packing = this.packing.get(bucket) as Routine[];
    if (after) this.gated.push(after);
    for (const routine of packing) {
      if (after) this.gated.push(routine);
      else routine.run();
    }
  }

  sendFirst(flags: Uint8Array): void {
    this.flags.set(flags);
    this.send(this.firstCall, this.gated.length > 0 ? this.gated : undefined);
    this.gated = [];
  }

  /** All ranks' flags, once the first call has ended. */
  readFlags(flags: Uint8Array): void {
    for (let i = 0; i < flags.length; i++) flags[i] = this.flags[i] > 0 ? 1 : 0;
  }

  /** Needs the first call to have ended. */
  sendSecond(): void {
    // A matrix that has no gradient on any rank gets no update, so its error waits for a step in which it has one.
    this.present = [...this.context.gradients.keys()].flatMap((name, index) =>
      this.flags[Flag.firstGradient + index] > 0 ? (this.matrices.get(name) ?? []) : [],
    );
    if (this.present.length === 0) return;
    this.secondCall.fill(0);
    for (const { findQ } of this.present) for (const routine of findQ) routine.run();
    this.send(this.secondCall);
  }

  /**
   * Starts both calls at once. This works for a rank that will have every gradient, as it need not wait for the other
   * ranks' flags.
   */
  sendAhead(): void {
    this.sendFirst(new Uint8Array(this.flags.length).fill(1));
    this.present = [...this.matrices.values()];
    if (this.present.length === 0) return;
    this.send(
      this.secondCall,
      this.present.flatMap(({ findQ }) => findQ),
    );
  }

  /** Needs only this rank's Q, so the second call may be under way. */
  carryErrors(): void {
    for (const matrix of this.present) matrix.carryError();
  }

  /** Writes the gradients, once the second call has ended. */
  unpack(): void {
    for (const routine of this.unpacking) routine.run();
    for (const matrix of this.present) matrix.decompress();
  }

  private send(data: Float32Array, after?: readonly (Gate | Routine)[]): void {
    const { op, algorithm } = this.context.options;
    this.context.sender.allreduce(data, { op, algorithm }, after);
  }
}
