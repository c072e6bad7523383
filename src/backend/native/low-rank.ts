import { loadAddon } from './addon.js';

/**
 * A matrix M lies row after row. `p` holds `rank` vectors as long as a column of M, one after another, and `q` holds
 * `rank` as long as a row. No two arguments may overlap.
 */
export interface LowRankKernels {
  /** Adds `addend` to M, and sets P to M Q. */
  addAndMultiply(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number, addend: Float32Array): void;
  /** Sets Q to Mᵀ P. */
  multiplyTransposed(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number): void;
  /** Sets M to P Qᵀ. */
  expand(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number): void;
  /** Takes P Qᵀ out of M. */
  subtract(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number): void;
}

/** The vectorised products that PowerSGD is made of. They give the same bits on every processor. */
export function lowRankKernels(): LowRankKernels {
  return (loadAddon() as unknown as { lowRank: LowRankKernels }).lowRank;
}
