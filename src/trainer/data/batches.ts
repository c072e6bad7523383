import { permutation, seededRandom } from '../../optimizer/index.js';
import { product } from '../arrays.js';
import type { Batch } from '../models/api.js';
import { SKIPPED_LABEL } from '../models/labels.js';
import { type Dataset, type Example, type Input, labelsAt } from './dataset.js';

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
  /** The model's further inputs, by name. */
  others?: Record<string, Batch>;
  labels: Dataset['labels'];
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

/** Cuts indices into consecutive runs of `length`. The last may be shorter. */
export function inRuns(indices: Uint32Array, length: number): Uint32Array[] {
  return Array.from({ length: Math.ceil(indices.length / length) }, (_, i) =>
    indices.subarray(i * length, (i + 1) * length),
  );
}

/** One batch per list of indices. The next batch's examples are being read while the caller works on this one. */
export async function* batches(
  dataset: Dataset,
  steps: readonly Uint32Array[],
  options: BatchOptions = {},
): AsyncGenerator<LabelledBatch> {
  checkBatchOptions(dataset, options);
  const otherNames = [...(dataset.otherInputs?.keys() ?? [])];
  const inputs: Input[] = [dataset, ...(dataset.otherInputs?.values() ?? [])];
  const largest = steps.reduce((most, step) => Math.max(most, step.length), 0);
  const buffers = inputs.map(({ shape }) => new Float32Array(largest * product(shape)));
  const startReading = (indices: ArrayLike<number> = []): Promise<Example[][]> => {
    const examples = Promise.all(inputs.map((input) => Promise.all(Array.from(indices, (index) => input.read(index)))));
    // A bad file is reported when its batch is due.
    examples.catch(() => {});
    return examples;
  };
  let ahead = startReading(steps[0]);
  for (const [step, indices] of steps.entries()) {
    const examples = await ahead;
    ahead = startReading(steps[step + 1]);
    const moves = Array.from(indices, (index) => moveOf(index, options));
    const [batch, ...others] = inputs.map((input, i) => stack(examples[i], buffers[i], input, moves, i ? {} : options));
    const labels = labelsAt(dataset, indices);
    if ((options.crop || options.flip) && hasMasks(dataset)) moveMasks(labels, dataset.shape, moves);
    yield others.length === 0
      ? { batch, labels }
      : { batch, labels, others: Object.fromEntries(otherNames.map((name, i) => [name, others[i]])) };
  }
}

export function checkBatchOptions(dataset: Dataset, { mean, std, crop, flip }: BatchOptions): void {
  const { shape, labelShape = [] } = dataset;
  if ((crop || flip) && shape.length !== 3) {
    throw new RangeError(`crop and flip need images, but the examples have shape [${shape}]`);
  }
  if ((crop || flip) && dataset.otherInputs?.size) {
    throw new RangeError('crop and flip need a model with one input, as they cannot tell what to do with the others');
  }
  if ((crop || flip) && labelShape.length > 1 && !hasMasks(dataset)) {
    throw new RangeError(`crop and flip cannot move labels of shape [${labelShape}] along with images of [${shape}]`);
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

/** Whether the labels are pictures of the examples' size, which must be cropped and mirrored with them. */
function hasMasks({ shape, labelShape = [] }: Dataset): boolean {
  return labelShape.slice(-2).join() === shape.slice(1).join();
}

/** How one example is shifted and mirrored. */
interface Move {
  down: number;
  right: number;
  mirrored: boolean;
}

function moveOf(index: number, { crop = 0, flip = false, seed = 0, epoch = 0 }: BatchOptions): Move {
  const random = seededRandom(seed, epoch, index);
  const down = Math.floor(random() * (2 * crop + 1)) - crop;
  const right = Math.floor(random() * (2 * crop + 1)) - crop;
  return { down, right, mirrored: flip && random() < 0.5 };
}

function stack(examples: Example[], buffer: Float32Array, input: Input, moves: Move[], options: Normalisation): Batch {
  const { shape } = input;
  const length = product(shape);
  for (const [i, example] of examples.entries()) {
    const divisor = input.divisor ?? (example instanceof Uint8Array ? 255 : 1);
    place(example, buffer.subarray(i * length, (i + 1) * length), shape, moves[i], { ...options, divisor, padding: 0 });
  }
  return { data: buffer.subarray(0, examples.length * length), dims: [examples.length, ...shape] };
}

function moveMasks(labels: Dataset['labels'], [, height, width]: readonly number[], moves: Move[]): void {
  const length = labels.length / moves.length;
  const padding = labels instanceof Int32Array ? SKIPPED_LABEL : 0;
  for (const [i, move] of moves.entries()) {
    const mask = labels.subarray(i * length, (i + 1) * length);
    place(mask.slice(), mask, [length / height / width, height, width], move, { divisor: 1, padding });
  }
}

function place(
  from: ArrayLike<number>,
  to: Float32Array | Int32Array,
  shape: readonly number[],
  { down, right, mirrored }: Move,
  { mean = [0], std = [1], divisor, padding }: Normalisation & { divisor: number; padding: number },
): void {
  const channels = shape[0] ?? 1;
  const height = shape.length === 3 ? shape[1] : 1;
  const width = to.length / channels / height;
  const direction = mirrored ? -1 : 1;
  const firstColumn = right + (mirrored ? width - 1 : 0);
  let next = 0;
  for (let channel = 0; channel < channels; channel++) {
    const centre = mean[channel % mean.length];
    const spread = std[channel % std.length];
    for (let row = down; row < down + height; row++) {
      const rowInside = row >= 0 && row < height;
      const rowStart = (channel * height + row) * width;
      for (let x = 0, column = firstColumn; x < width; x++, column += direction) {
        const value = rowInside && column >= 0 && column < width ? from[rowStart + column] : padding;
        to[next++] = (value / divisor - centre) / spread;
      }
    }
  }
}
