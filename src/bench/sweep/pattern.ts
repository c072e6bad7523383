/** The data of every benchmark: whole numbers that differ by rank, position and call, so that sums are exact. */

/** The narrow number formats that a call can send. */
export const NARROW_FORMATS = ['fp16', 'bf16', 'int8'] as const;
export type NarrowFormat = (typeof NARROW_FORMATS)[number];

/** A prime, so that a block which lands in the wrong place shows. libexec/peers/ writes the same pattern. */
export const PERIOD = 4099;

/** One period of a rank's data. Consecutive calls alternate between two `variant`s. */
export function periodOf(rank: number, variant: number): Float32Array {
  return new Float32Array(PERIOD).map((_, i) => (i * (2 * rank + 3) + rank + 101 * variant) % PERIOD);
}

/** One period of the sum over all ranks. */
export function periodOfSum(ranks: number, variant: number): Float32Array {
  const sum = new Float32Array(PERIOD);
  for (let rank = 0; rank < ranks; rank++) {
    periodOf(rank, variant).forEach((value, i) => {
      sum[i] += value;
    });
  }
  return sum;
}

/** Returns a function that fills `data` with the period and allocates nothing. */
export function writerOf(data: Float32Array, period: Float32Array): () => void {
  const tail = period.subarray(0, data.length % PERIOD);
  const whole = data.length - tail.length;
  return () => {
    for (let at = 0; at < whole; at += PERIOD) data.set(period, at);
    data.set(tail, whole);
  };
}

/** A power of two, which changes no digit and keeps the sums of thousands of ranks within float16's range. */
const NARROW_SCALE = 2 ** -10;
/** The most that one rounding to each format changes a number, as a share of the largest number near it. */
const ROUNDING: Record<NarrowFormat, number> = { fp16: 2 ** -11, bf16: 2 ** -8, int8: 1 / 254 };

/** The period for a call that sends a narrow number format. */
export function narrowed(period: Float32Array): Float32Array {
  return period.map((value) => value * NARROW_SCALE);
}

/**
 * The largest error of a correct sum of narrowed periods. It is rounded at most once for each rank, and once more at
 * the end.
 */
export function roundingLimit(format: NarrowFormat, ranks: number): number {
  return (ranks + 1) * ROUNDING[format] * ranks * PERIOD * NARROW_SCALE;
}

/** Counts the elements that differ by more than `limit` from the period, read from position `start` on. */
export function countWrong(data: Float32Array, period: Float32Array, start = 0, limit = 0): number {
  let wrong = 0;
  for (let i = 0, at = start % PERIOD; i < data.length; i++) {
    if (!(Math.abs(data[i] - period[at]) <= limit)) wrong++;
    if (++at === PERIOD) at = 0;
  }
  return wrong;
}
