/** A view, not a copy. */
export function bytesOf(array: ArrayBufferView): Buffer {
  return Buffer.from(array.buffer, array.byteOffset, array.byteLength);
}

/** Of a shape, this is the number of elements. */
export const product = (factors: readonly number[]): number => factors.reduce((a, b) => a * b, 1);
