/**
 * PowerSGD's arithmetic. A gradient matrix M, with the carried error added, is replaced by the product P Qᵀ of two thin
 * matrices, which one step of power iteration finds from the last step's Q:
 *
 *     P = the ranks' mean of M Q, made orthonormal;    Q = the ranks' mean of Mᵀ P.
 *
 * A rank carries forward what P leaves out of its own M. PyTorch's hook carries M − P Qᵀ instead. The two have one
 * mean, and so give the same gradients, but the hook's errors hold large terms that cancel only while no rank leaves.
 */

import { type Routine, routines } from '../../backend/index.js';
import { adopt, type SlowLinkState } from '../slow-link-state.js';

export interface MatrixShape {
  readonly rows: number;
  readonly columns: number;
}

export class LowRankMatrix {
  /** These set `p` to this rank's share, from the gradient. */
  readonly findP: readonly Routine[];
  /** These set `q` to this rank's share, from the ranks' mean in `p`. If that is not finite, neither is `q`. */
  readonly findQ: readonly Routine[];
  /** The carried error. During a step it holds M, the sum of error and gradient. */
  private readonly error: Float32Array;
  /** The Q that the next step starts from. */
  private readonly start: Float32Array;
  private readonly subtract: Routine;
  private readonly expand: Routine;

  constructor(
    state: SlowLinkState,
    name: string,
    private readonly gradient: Float32Array,
    p: Float32Array,
    private readonly q: Float32Array,
    rank: number,
  ) {
    const error = adopt(state.own, `error.${name}`, new Float32Array(gradient.length));
    const start = adopt(state.shared, `factor.${name}`, new Float32Array(q.length));
    const ownQ = new Float32Array(q.length);
    [this.error, this.start] = [error, start];
    this.findP = [routines.orthonormalize(start, rank), routines.addAndMultiply(error, p, start, rank, gradient)];
    this.findQ = [
      routines.orthonormalize(p, rank),
      routines.multiplyTransposed(error, p, ownQ, rank),
      routines.copy(q, ownQ),
    ];
    this.subtract = routines.subtract(error, p, ownQ, rank);
    this.expand = routines.expand(gradient, p, q, rank);
  }

  carryError(): void {
    this.subtract.run();
  }

  /** Writes the gradient, from the ranks' mean in `q`. */
  decompress(): void {
    if (allFinite(this.q)) {
      this.expand.run();
      this.start.set(this.q);
    } else {
      // The caller must see that this step failed, but the failure must not carry into later steps.
      this.gradient.fill(Number.NaN);
      this.error.fill(0);
      if (!allFinite(this.start)) this.start.fill(0);
    }
  }
}

function allFinite(array: Float32Array): boolean {
  for (let i = 0; i < array.length; i++) if (!Number.isFinite(array[i])) return false;
  return true;
}
