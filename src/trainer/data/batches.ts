import { permutation, seededRandom } from '../../optimizer/index.js';
import { product } from '../arrays.js';
import type { Batch, Labels } from '../models/api.js';
import { type Dataset, type Example, labelsAt } from './dataset.js';

export interface Normalisation {
  /** Subtracted from the values; one for all channels or one for each. */
  mean?: readonly number[];
  /** Then divides them. */
  std?: readonly number[];
}

export interface Augmentation {
  /** Pads an image with this many zeros on every side, and cuts out its old size at a random place. */
  crop?: number;
  /** Mirrors half of the images left to right. */
  flip?: boolean;
}

export interface BatchOptions extends Normalisation, Augmentation {
  /** With the example's index, these fix its augmentation, whichever rank gets it. */
  seed?: number;
  epoch?: number;
}

export interface LabelledBatch {
  /** Valid until the next batch is asked for. */
  batch: Batch;
  labels: Labels;
}

export interface EpochPlan {
  rank: number;
  size: number;
  /** Per rank. */
  batchSize: number;
  seed: number;
  epoch: number;
  /** The examples of this epoch that were used already. */
  offset?: number;
}

/**
 * This rank's indices for each remaining step of an epoch. The ranks share out consecutive runs of one shuffle,
 * so a step covers the same examples at any world size. What does not fill a last step is left out.
 */
export function epochIndices(
  count: number,
  { rank, size, batchSize, seed, epoch, offset = 0 }: EpochPlan,
): Uint32Array[] {
  const order = permutation(count, seededRandom(seed, epoch));
  return Array.from({ length: Math.floor((count - offset) / (size * batchSize)) }, (_, step) => {
    const start = offset + (step * size + rank) * batchSize;
    return order.subarray(start, start + batchSize);
  });
}

/** One batch per list of indices. The next batch's examples are being read while the caller works on this one. */
export async function* batches(
  dataset: Dataset,
  steps: readonly Uint32Array[],
  options: BatchOptions = {},
): AsyncGenerator<LabelledBatch> {
  const { shape } = dataset;
  checkBatchOptions(shape, options);
  const length = product(shape);
  const data = new Float32Array(length * steps.reduce((most, step) => Math.max(most, step.length), 0));
  const startReading = (indices: Uint32Array | undefined): Promise<Example[]> => {
    const examples = Promise.all(Array.from(indices ?? [], (index) => dataset.read(index)));
    // A bad file is reported when its batch is due.
    examples.catch(() => {});
    return examples;
  };
  let ahead = startReading(steps[0]);
  for (const [step, indices] of steps.entries()) {
    const examples = await ahead;
    ahead = startReading(steps[step + 1]);
    for (const [i, example] of examples.entries()) {
      place(example, data.subarray(i * length, (i + 1) * length), shape, indices[i], options);
    }
    const batch = { data: data.subarray(0, indices.length * length), dims: [indices.length, ...shape] };
    yield { batch, labels: labelsAt(dataset, indices) };
  }
}

export function checkBatchOptions(shape: readonly number[], { mean, std, crop, flip }: BatchOptions): void {
  if ((crop || flip) && shape.length !== 3) {
    throw new RangeError(`crop and flip need images, but the examples have shape [${shape}]`);
  }
  if (crop && !(Number.isInteger(crop) && crop > 0 && crop < Math.min(shape[1], shape[2]))) {
    throw new RangeError(`crop is a padding in pixels, and must be below the images' size of ${shape[1]}; got ${crop}`);
  }
  for (const [name, values] of Object.entries({ mean, std })) {
    if (values === undefined || values.length === 1 || values.length === shape[0]) continue;
    throw new RangeError(`${name} needs one value, or one for each of ${shape[0]} channel(s); got ${values.length}`);
  }
  if (std?.some((value) => !(value > 0))) throw new RangeError(`std must be above 0, got ${std}`);
}

function place(from: Example, to: Float32Array, shape: readonly number[], index: number, options: BatchOptions): void {
  const { mean = [0], std = [1], crop = 0, flip = false, seed = 0, epoch = 0 } = options;
  const channels = shape[0];
  const height = shape.length === 3 ? shape[1] : 1;
  const width = to.length / channels / height;
  const random = seededRandom(seed, epoch, index);
  const down = Math.floor(random() * (2 * crop + 1)) - crop;
  const right = Math.floor(random() * (2 * crop + 1)) - crop;
  const direction = flip && random() < 0.5 ? -1 : 1;
  const firstColumn = right + (direction < 0 ? width - 1 : 0);
  const range = from instanceof Uint8Array ? 255 : 1;
  let next = 0;
  for (let channel = 0; channel < channels; channel++) {
    const centre = mean[channel % mean.length];
    const spread = std[channel % std.length];
    for (let row = down; row < down + height; row++) {
      const rowInside = row >= 0 && row < height;
      const rowStart = (channel * height + row) * width;
      for (let x = 0, column = firstColumn; x < width; x++, column += direction) {
        const value = rowInside && column >= 0 && column < width ? from[rowStart + column] : 0;
        to[next++] = (value / range - centre) / spread;
      }
    }
  }
}
