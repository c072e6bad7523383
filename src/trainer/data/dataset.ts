import { permutation, seededRandom } from '../../optimizer/index.js';
import { product } from '../arrays.js';
import { badFile } from '../files.js';

/** Bytes are pixels, which reach the model divided by 255. Floats reach it as they are. */
export type Example = Uint8Array | Float32Array;

export interface Dataset {
  readonly count: number;
  /** Of one example: `[channels, height, width]` or `[features]`. */
  readonly shape: readonly number[];
  /** One class index per example, or the same number of float targets for each. */
  readonly labels: Int32Array | Float32Array;
  /** Where the labels came from, for messages. */
  readonly source: string;
  read(index: number): Example | Promise<Example>;
}

export interface Data {
  readonly train: Dataset;
  readonly test: Dataset;
  /** Undefined for float targets. */
  readonly classes: number | undefined;
  readonly classNames?: readonly string[];
  /** What the reader decided or skipped, for the user. */
  readonly notes?: readonly string[];
}

/** A data set of examples that lie one after another in `values`. */
export function arrayDataset(
  values: Example,
  shape: readonly number[],
  labels: Int32Array | Float32Array,
  source = 'the data',
): Dataset {
  const length = product(shape);
  const count = values.length / length;
  if (!Number.isInteger(count) || count === 0) {
    throw new RangeError(`${values.length} values are not one or more whole examples of shape [${shape}]`);
  }
  const perExample = labels.length / count;
  if (labels instanceof Int32Array ? perExample !== 1 : !Number.isInteger(perExample) || perExample === 0) {
    throw new RangeError(`${labels.length} labels do not fit ${count} examples`);
  }
  return { count, shape, labels, source, read: (index) => values.subarray(index * length, (index + 1) * length) };
}

export function labelsAt({ labels, count }: Dataset, indices: ArrayLike<number>): Int32Array | Float32Array {
  if (labels instanceof Int32Array) return Int32Array.from(indices, (index) => labels[index]);
  const width = labels.length / count;
  const picked = new Float32Array(indices.length * width);
  for (let i = 0; i < indices.length; i++) {
    picked.set(labels.subarray(indices[i] * width, (indices[i] + 1) * width), i * width);
  }
  return picked;
}

export function subset(whole: Dataset, indices: Uint32Array): Dataset {
  const read = (index: number): Example | Promise<Example> => whole.read(indices[index]);
  return { count: indices.length, shape: whole.shape, labels: labelsAt(whole, indices), source: whole.source, read };
}

function highestLabel({ labels }: Dataset): number {
  let highest = 0;
  for (const label of labels) highest = Math.max(highest, label);
  return highest;
}

/** Refuses a label that is not below `classes`. `owner` is whose classes they are. */
export function checkLabels({ labels, source }: Dataset, classes: number, owner: string): void {
  const index = labels.findIndex((label) => label < 0 || label >= classes);
  if (index < 0) return;
  throw badFile(source, `example ${index} has label ${labels[index]}, but ${owner} has classes 0 to ${classes - 1}`);
}

const HELD_OUT_SHARE = 0.1;

/** Checks that the two sets belong together. Without a test set, a fixed tenth of the examples becomes one. */
export function makeData(train: Dataset, test?: Dataset, classes?: number): Data {
  const classCount = train.labels instanceof Int32Array ? (classes ?? highestLabel(train) + 1) : undefined;
  if (classCount !== undefined) checkLabels(train, classCount, 'the data set');
  if (!test) {
    if (train.count < 2) throw badFile(train.source, 'one example is too few to train and to test on');
    const order = permutation(train.count, seededRandom(train.count));
    const held = Math.ceil(train.count * HELD_OUT_SHARE);
    return {
      train: subset(train, order.subarray(held).sort()),
      test: subset(train, order.subarray(0, held).sort()),
      classes: classCount,
      notes: [`there is no test set, so ${held} of the ${train.count} examples are held out as one`],
    };
  }
  const describe = ({ shape, labels, count }: Dataset): string =>
    `shape [${shape}] and ${labels instanceof Int32Array ? 'a class' : `${labels.length / count} target values`}`;
  if (describe(test) !== describe(train)) {
    throw badFile(test.source, `test examples have ${describe(test)}, but training examples have ${describe(train)}`);
  }
  if (classCount !== undefined) checkLabels(test, classCount, 'the training set');
  return { train, test, classes: classCount };
}
