/** The mean and the standard deviation of each channel or column, from sums that several ranks can add up. */
import { batches, inRuns, type Normalisation } from './batches.js';
import type { Dataset } from './dataset.js';

const READ_AT_ONCE = 64;

/** For each channel: the count of its values, their mean, and the sum of their squared distances from that mean. */
export type Moments = [count: number, mean: number, squares: number][];

/** Chan's formula, which stays exact where values lie far from 0. */
function merge(into: Moments[0], [count, mean, squares]: Moments[0]): void {
  if (count === 0) return;
  const [distance, total] = [mean - into[1], into[0] + count];
  into[2] += squares + (distance * distance * into[0] * count) / total;
  into[1] += distance * (count / total);
  into[0] = total;
}

const noMoments = (channels: number): Moments => Array.from({ length: channels }, () => [0, 0, 0]);

/** Of the given examples, as the model would get them without `mean` and `std`. */
export async function momentsOf(dataset: Dataset, indices: Uint32Array): Promise<Moments> {
  const [channels = 1] = dataset.shape;
  const moments = noMoments(channels);
  for await (const { batch } of batches(dataset, inRuns(indices, READ_AT_ONCE))) {
    const { data, dims } = batch;
    const area = data.length / dims[0] / channels;
    for (let start = 0; start < data.length; start += area) {
      let [sum, squares] = [0, 0];
      for (let i = start; i < start + area; i++) sum += data[i];
      const mean = sum / area;
      for (let i = start; i < start + area; i++) squares += (data[i] - mean) ** 2;
      merge(moments[(start / area) % channels], [area, mean, squares]);
    }
  }
  return moments;
}

/** A channel that never varies is only shifted. */
export function normalisationOf(shares: readonly Moments[]): Required<Normalisation> {
  const all = noMoments(shares[0].length);
  for (const share of shares) for (const [channel, moments] of share.entries()) merge(all[channel], moments);
  // Nine digits hold a float32, and hide the rounding that depends on the number of shares.
  const rounded = (value: number): number => Number(value.toPrecision(9));
  return {
    mean: all.map(([, mean]) => rounded(mean)),
    std: all.map(([count, , squares]) => rounded(Math.sqrt(squares / count)) || 1),
  };
}
