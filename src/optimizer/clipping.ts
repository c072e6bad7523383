import { type FloatArray, scale } from './named-arrays.js';

export interface ClippingOptions {
  /** Scales the reduced gradients down, if need be, to this Euclidean norm over all parameters. */
  clipNorm?: number;
  /** Limits each element of the reduced gradients to ± this. It comes before `clipNorm`. */
  clipValue?: number;
}

export function checkClipping({ clipNorm, clipValue }: ClippingOptions): void {
  for (const [name, limit] of Object.entries({ clipNorm, clipValue })) {
    if (limit !== undefined && !(limit > 0)) throw new RangeError(`${name} must be above 0, got ${limit}`);
  }
}

/** Clips in place. With `clipNorm`, returns the norm that was found. */
export function clip(arrays: readonly FloatArray[], { clipNorm, clipValue }: ClippingOptions): number | undefined {
  if (clipValue !== undefined) for (const array of arrays) clamp(array, clipValue);
  if (clipNorm === undefined) return undefined;
  const norm = Math.sqrt(arrays.reduce((sum, array) => sum + sumOfSquares(array), 0));
  if (norm > clipNorm) for (const array of arrays) scale(array, clipNorm / norm);
  return norm;
}

function clamp(array: FloatArray, limit: number): void {
  for (let i = 0; i < array.length; i++) array[i] = Math.max(-limit, Math.min(limit, array[i]));
}

function sumOfSquares(array: FloatArray): number {
  let sum = 0;
  for (let i = 0; i < array.length; i++) sum += array[i] * array[i];
  return sum;
}
