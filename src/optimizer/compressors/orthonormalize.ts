import { seededRandom } from '../random.js';

/** What is left of a vector is only float32 rounding if it is this much shorter than the vector was. */
const NOISE = 1e-6;

/**
 * Makes `count` vectors, stored one after another, orthonormal by Gram-Schmidt. There must be fewer vectors than each
 * has elements. A vector that is zero, or that depends on the earlier ones, is replaced by a random one, as power
 * iteration could never bring it back. Equal inputs give equal bits on every machine.
 */
export function orthonormalize(vectors: Float32Array, count: number): void {
  const length = vectors.length / count;
  for (let at = 0; at < vectors.length; at += length) {
    for (let attempt = 0; !makeUnitAndOrthogonal(vectors, at, length); attempt++) {
      const random = seededRandom(at, length, attempt);
      for (let i = 0; i < length; i++) vectors[at + i] = random() - 0.5;
    }
  }
}

/** Returns false if nothing is left of the vector at `at` once the earlier ones are taken out of it. */
function makeUnitAndOrthogonal(vectors: Float32Array, at: number, length: number): boolean {
  // The second pass takes out what rounding left of the earlier vectors in the first.
  for (let pass = 0; pass < 2; pass++) {
    const before = Math.sqrt(dot(vectors, at, at, length));
    for (let earlier = 0; earlier < at; earlier += length) {
      const share = dot(vectors, earlier, at, length);
      for (let i = 0; i < length; i++) vectors[at + i] -= share * vectors[earlier + i];
    }
    const after = Math.sqrt(dot(vectors, at, at, length));
    if (!(after > NOISE * before)) return false;
    const factor = 1 / after;
    for (let i = 0; i < length; i++) vectors[at + i] *= factor;
  }
  return true;
}

function dot(vectors: Float32Array, a: number, b: number, length: number): number {
  let sum = 0;
  for (let i = 0; i < length; i++) sum += vectors[a + i] * vectors[b + i];
  return sum;
}
