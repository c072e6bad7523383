/**
 * PowerSGD (Vogels, Karimireddy and Jaggi, 2019). A gradient matrix M, with the carried error added, is replaced by
 * the product P Qᵀ of two thin matrices, which one step of power iteration finds from the last step's Q:
 *
 *     P = the ranks' mean of M Q, made orthonormal;    Q = the ranks' mean of Mᵀ P.
 *
 * A step makes two calls: one for every P, the uncompressed gradients and the flags, and one for every Q.
 *
 * A rank carries forward what P leaves out of its own M. PyTorch's hook carries M − P Qᵀ instead. The two have one
 * mean, and so give the same gradients, but the hook's errors hold large terms that cancel only while no rank leaves.
 */

import { type Gate, lowRankKernels } from '../../backend/index.js';
import type { Bucket } from '../buckets.js';
import { Flag } from '../flags.js';
import { type FloatArray, viewsOf } from '../named-arrays.js';
import { DEFAULTS } from '../options.js';
import type { Stages } from '../sender.js';
import { adopt } from '../slow-link-state.js';
import type { Compressor, CompressorContext } from './compressor.js';
import { orthonormalize } from './orthonormalize.js';
import { Plain } from './plain.js';

/** A matrix is compressed only if that saves more than this factor, as in PyTorch. */
const LEAST_SAVING = 2;

interface Compressed {
  readonly gradient: Float32Array;
  /** The carried error. During a step it holds M, the sum of error and gradient. */
  readonly error: Float32Array;
  readonly flag: number;
  /** The Q that the next step starts from. */
  readonly start: Float32Array;
  readonly p: Float32Array;
  readonly q: Float32Array;
  /** This rank's Mᵀ P, before the mean. */
  readonly ownQ: Float32Array;
}

export class PowerSgd implements Compressor {
  private readonly plain: Plain;
  private readonly rank: number;
  /** Counts up to `plainSteps`. */
  private readonly plainStepsTaken: Int32Array;
  private readonly matrices = new Map<string, Compressed>();
  /** For each float32 gradient that is not compressed, its place in the first call. */
  private readonly uncompressed = new Map<FloatArray, Float32Array>();
  /** It begins with the flags. */
  private readonly firstCall: Float32Array;
  private readonly secondCall: Float32Array;
  private readonly kernels = lowRankKernels();

  constructor(private readonly context: CompressorContext) {
    const { gradients, shapes, options, state } = context;
    const rank = options.compressionRank ?? DEFAULTS.compressionRank;
    this.rank = rank;
    this.plain = new Plain(context);
    this.plainStepsTaken = adopt(state.shared, 'plainSteps', new Int32Array(1));

    const all = [...gradients].flatMap(([name, gradient], index) => {
      const rows = shapes.get(name)?.[0] ?? 1;
      const flag = Flag.firstGradient + index;
      return gradient instanceof Float32Array ? [{ name, gradient, rows, columns: gradient.length / rows, flag }] : [];
    });
    const pays = ({ rows, columns }: (typeof all)[number]): boolean =>
      LEAST_SAVING * rank * (rows + columns) < rows * columns;
    const [large, small] = [all.filter(pays), all.filter((each) => !pays(each))];
    const first = viewsOf([
      Flag.firstGradient + gradients.size,
      ...large.map(({ rows }) => rows * rank),
      ...small.map(({ gradient }) => gradient.length),
    ]);
    const second = viewsOf(large.map(({ columns }) => columns * rank));
    this.firstCall = first.data;
    this.secondCall = second.data;
    for (const [i, { gradient }] of small.entries()) this.uncompressed.set(gradient, first.views[1 + large.length + i]);
    for (const [i, { name, ...matrix }] of large.entries()) {
      this.matrices.set(name, {
        ...matrix,
        error: adopt(state.own, `error.${name}`, new Float32Array(matrix.gradient.length)),
        start: adopt(state.shared, `factor.${name}`, new Float32Array(matrix.columns * rank)),
        p: first.views[1 + i],
        q: second.views[i],
        ownQ: new Float32Array(matrix.columns * rank),
      });
    }
  }

  /** True during the plain steps. */
  get overlaps(): boolean {
    return this.plainStepsTaken[0] < (this.context.options.plainSteps ?? DEFAULTS.plainSteps);
  }

  add(bucket: Bucket<FloatArray>, after?: Gate): void {
    if (this.overlaps || bucket.data instanceof Float64Array) {
      this.plain.add(bucket, after);
      return;
    }
    for (const view of bucket.views) this.uncompressed.get(view)?.set(view);
    for (const name of bucket.names) {
      const matrix = this.matrices.get(name);
      if (!matrix) continue;
      orthonormalize(matrix.start, this.rank);
      this.kernels.addAndMultiply(matrix.error, matrix.p, matrix.start, this.rank, matrix.gradient);
    }
  }

  *finish(flags: Uint8Array): Stages {
    if (this.overlaps) {
      yield* this.plain.finish(flags);
      this.plainStepsTaken[0]++;
      return;
    }
    const { sender, options } = this.context;
    const { op, algorithm } = options;
    this.firstCall.set(flags);
    sender.allreduce(this.firstCall, { op, algorithm });
    yield;
    for (let i = 0; i < flags.length; i++) flags[i] = this.firstCall[i] > 0 ? 1 : 0;
    for (const [gradient, reduced] of this.uncompressed) gradient.set(reduced);

    // A matrix that has no gradient on any rank gets no update, so its error waits for a step in which it has one.
    const present = [...this.matrices.values()].filter(({ flag }) => flags[flag] === 1);
    if (present.length === 0) return;
    this.secondCall.fill(0);
    for (const matrix of present) this.findOwnQ(matrix);
    sender.allreduce(this.secondCall, { op, algorithm });
    // The errors need only this rank's Q, so they are worked out while the call is under way.
    for (const { error, p, ownQ } of present) this.kernels.subtract(error, p, ownQ, this.rank);
    yield;
    for (const matrix of present) this.decompress(matrix);
  }

  private findOwnQ(matrix: Compressed): void {
    if (allFinite(matrix.p)) {
      orthonormalize(matrix.p, this.rank);
      this.kernels.multiplyTransposed(matrix.error, matrix.p, matrix.ownQ, this.rank);
      matrix.q.set(matrix.ownQ);
    } else {
      matrix.q.fill(Number.NaN);
    }
  }

  private decompress(matrix: Compressed): void {
    if (allFinite(matrix.q)) {
      this.kernels.expand(matrix.gradient, matrix.p, matrix.q, this.rank);
      matrix.start.set(matrix.q);
    } else {
      // The caller must see that this step failed, and no later step may.
      matrix.gradient.fill(Number.NaN);
      matrix.error.fill(0);
    }
  }
}

function allFinite(array: Float32Array): boolean {
  for (let i = 0; i < array.length; i++) if (!Number.isFinite(array[i])) return false;
  return true;
}
