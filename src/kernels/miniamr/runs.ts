/** Loops over runs of adjacent values. `| 0` spares the compiler a check for overflow at every index. */

export function copyScaled(
  source: Float64Array,
  from: number,
  target: Float64Array,
  to: number,
  length: number,
  scale: number,
): void {
  let k = 0;
  for (; k + 4 <= length; k += 4) {
    const a = (from + k) | 0;
    const b = (to + k) | 0;
    target[b] = scale * source[a];
    target[(b + 1) | 0] = scale * source[(a + 1) | 0];
    target[(b + 2) | 0] = scale * source[(a + 2) | 0];
    target[(b + 3) | 0] = scale * source[(a + 3) | 0];
  }
  for (; k < length; k++) target[(to + k) | 0] = scale * source[(from + k) | 0];
}

export function addTo(source: Float64Array, from: number, target: Float64Array, to: number, length: number): void {
  for (let k = 0; k < length; k++) target[(to + k) | 0] += source[(from + k) | 0];
}
