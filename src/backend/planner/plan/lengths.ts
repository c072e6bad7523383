/** Arithmetic on the lengths of parts that lie back to back. */

export const totalOf = (lengths: readonly number[]): number => lengths.reduce((total, length) => total + length, 0);

/** The length of part `index` of `count` cut into `parts`; the first parts take the remainder. */
export function partLength(count: number, parts: number, index: number): number {
  return Math.floor(count / parts) + (index < count % parts ? 1 : 0);
}

export function evenParts(count: number, parts: number): number[] {
  return Array.from({ length: parts }, (_, index) => partLength(count, parts, index));
}

/** A view of each part. */
export function viewsOf(bytes: Uint8Array, lengths: readonly number[]): Uint8Array[] {
  let end = 0;
  return lengths.map((length) => {
    end += length;
    return bytes.subarray(end - length, end);
  });
}
