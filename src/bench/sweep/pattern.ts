/** The data of every benchmark: whole numbers that differ by rank, position and call, so that sums are exact. */

/** A prime, so that a block which lands in the wrong place shows. libexec/peers/ writes the same pattern. */
export const PERIOD = 4099;

/** One period of a rank's data. Consecutive calls alternate between two `variant`s. */
export function periodOf(rank: number, variant: number): Float32Array {
  return new Float32Array(PERIOD).map((_, i) => (i * (2 * rank + 3) + rank + 101 * variant) % PERIOD);
}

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

/** Counts the elements that differ from the period, read from position `start` on. */
export function countWrong(data: Float32Array, period: Float32Array, start = 0): number {
  let wrong = 0;
  for (let i = 0, at = start % PERIOD; i < data.length; i++) {
    if (data[i] !== period[at]) wrong++;
    if (++at === PERIOD) at = 0;
  }
  return wrong;
}
