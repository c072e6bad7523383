/**
 * PowerSGD's three passes over a matrix. Each inner loop handles two rows and four vectors, which fills the processor's
 * registers, so a rank of up to four reads the matrix once in each pass. An odd last row is paired with itself.
 */

export interface Matrix {
  readonly rows: number;
  readonly columns: number;
  /** Row after row. */
  readonly gradient: Float32Array;
  /** The carried error. Between the first pass and the last it holds M, the sum of error and gradient. */
  readonly error: Float32Array;
}

const WIDTH = 4;

/** The thin matrices that go in and out hold their `rank` vectors one after another. */
export class LowRankProducts {
  /** Four vectors of a thin matrix, interleaved, as the inner loops read them. */
  private readonly p: Float64Array;
  private readonly q: Float64Array;
  private readonly ownQ: Float64Array;

  constructor(
    private readonly rank: number,
    matrices: Iterable<Matrix>,
  ) {
    let longest = 0;
    for (const { rows, columns } of matrices) longest = Math.max(longest, rows, columns);
    [this.p, this.q, this.ownQ] = [0, 1, 2].map(() => new Float64Array(WIDTH * longest));
  }

  /** Adds the gradient to the error, which gives M, and sets `p` to M `q`. */
  addAndMultiply(matrix: Matrix, q: Float32Array, p: Float32Array): void {
    for (let first = 0; first < this.rank; first += WIDTH) {
      this.load(q, first, this.q);
      addAndMultiply(matrix, this.q, this.p, first === 0);
      this.store(this.p, first, p);
    }
  }

  /** Sets `q` to Mᵀ `p`. */
  multiplyTransposed(matrix: Matrix, p: Float32Array, q: Float32Array): void {
    for (let first = 0; first < this.rank; first += WIDTH) {
      this.load(p, first, this.p);
      this.q.fill(0, 0, WIDTH * matrix.columns);
      multiplyTransposed(matrix, this.p, this.q);
      this.store(this.q, first, q);
    }
  }

  /** Sets the gradient to `p` `q`ᵀ, and takes `p` `ownQ`ᵀ out of M, which leaves the error. */
  expand(matrix: Matrix, p: Float32Array, q: Float32Array, ownQ: Float32Array): void {
    for (let first = 0; first < this.rank; first += WIDTH) {
      this.load(p, first, this.p);
      this.load(q, first, this.q);
      this.load(ownQ, first, this.ownQ);
      expand(matrix, this.p, this.q, this.ownQ, first > 0);
    }
  }

  private load(vectors: Float32Array, first: number, four: Float64Array): void {
    const length = vectors.length / this.rank;
    for (let k = 0; k < WIDTH; k++) {
      const exists = first + k < this.rank;
      for (let i = 0; i < length; i++) four[WIDTH * i + k] = exists ? vectors[(first + k) * length + i] : 0;
    }
  }

  private store(four: Float64Array, first: number, vectors: Float32Array): void {
    const length = vectors.length / this.rank;
    for (let k = 0; k < WIDTH && first + k < this.rank; k++) {
      for (let i = 0; i < length; i++) vectors[(first + k) * length + i] = four[WIDTH * i + k];
    }
  }
}

function addAndMultiply({ rows, columns, gradient, error }: Matrix, q: Float64Array, p: Float64Array, add: boolean) {
  for (let row = 0; row < rows; row += 2) {
    const next = Math.min(row + 1, rows - 1);
    let [a0, a1, a2, a3, b0, b1, b2, b3] = [0, 0, 0, 0, 0, 0, 0, 0];
    for (let i = row * columns, j = next * columns, k = 0; k < WIDTH * columns; i++, j++, k += WIDTH) {
      let a = error[i];
      let b = error[j];
      if (add) {
        a += gradient[i];
        b += gradient[j];
        error[i] = a;
        error[j] = b;
      }
      const q0 = q[k];
      const q1 = q[k + 1];
      const q2 = q[k + 2];
      const q3 = q[k + 3];
      a0 += a * q0;
      a1 += a * q1;
      a2 += a * q2;
      a3 += a * q3;
      b0 += b * q0;
      b1 += b * q1;
      b2 += b * q2;
      b3 += b * q3;
    }
    setFour(p, row, a0, a1, a2, a3);
    setFour(p, next, b0, b1, b2, b3);
  }
}

function setFour(four: Float64Array, row: number, x0: number, x1: number, x2: number, x3: number): void {
  four[WIDTH * row] = x0;
  four[WIDTH * row + 1] = x1;
  four[WIDTH * row + 2] = x2;
  four[WIDTH * row + 3] = x3;
}

function multiplyTransposed({ rows, columns, error }: Matrix, p: Float64Array, q: Float64Array): void {
  for (let row = 0; row < rows; row += 2) {
    const next = Math.min(row + 1, rows - 1);
    // A row that is paired with itself must count once.
    const weight = next - row;
    const a0 = p[WIDTH * row];
    const a1 = p[WIDTH * row + 1];
    const a2 = p[WIDTH * row + 2];
    const a3 = p[WIDTH * row + 3];
    const b0 = weight * p[WIDTH * next];
    const b1 = weight * p[WIDTH * next + 1];
    const b2 = weight * p[WIDTH * next + 2];
    const b3 = weight * p[WIDTH * next + 3];
    for (let i = row * columns, j = next * columns, k = 0; k < WIDTH * columns; i++, j++, k += WIDTH) {
      const a = error[i];
      const b = error[j];
      q[k] += a * a0 + b * b0;
      q[k + 1] += a * a1 + b * b1;
      q[k + 2] += a * a2 + b * b2;
      q[k + 3] += a * a3 + b * b3;
    }
  }
}

function expand(matrix: Matrix, p: Float64Array, q: Float64Array, ownQ: Float64Array, add: boolean): void {
  const { rows, columns, gradient, error } = matrix;
  for (let row = 0; row < rows; row += 2) {
    const next = Math.min(row + 1, rows - 1);
    const a0 = p[WIDTH * row];
    const a1 = p[WIDTH * row + 1];
    const a2 = p[WIDTH * row + 2];
    const a3 = p[WIDTH * row + 3];
    const b0 = p[WIDTH * next];
    const b1 = p[WIDTH * next + 1];
    const b2 = p[WIDTH * next + 2];
    const b3 = p[WIDTH * next + 3];
    for (let i = row * columns, j = next * columns, k = 0; k < WIDTH * columns; i++, j++, k += WIDTH) {
      let x0 = q[k];
      let x1 = q[k + 1];
      let x2 = q[k + 2];
      let x3 = q[k + 3];
      let a = a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3;
      let b = b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3;
      if (add) {
        a += gradient[i];
        b += gradient[j];
      }
      gradient[i] = a;
      gradient[j] = b;
      x0 = ownQ[k];
      x1 = ownQ[k + 1];
      x2 = ownQ[k + 2];
      x3 = ownQ[k + 3];
      a = error[i] - (a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3);
      b = error[j] - (b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3);
      error[i] = a;
      error[j] = b;
    }
  }
}
