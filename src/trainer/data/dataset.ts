import { permutation, seededRandom } from '../../optimizer/index.js';
import { product } from '../arrays.js';
import { badFile } from '../files.js';
import { SKIPPED_LABEL } from '../models/labels.js';

export type Example = Uint8Array | Float32Array;

/** The values of one of a model's inputs, for every example. */
export interface Input {
  /** Of one example: `[channels, height, width]` or `[features]`. */
  readonly shape: readonly number[];
  /** The model gets the values divided by this. The default is 255 for bytes, and 1 for floats. */
  readonly divisor?: number;
  read(index: number): Example | Promise<Example>;
  /** Where each example is a file of its own. */
  fileOf?(index: number): string;
}

/** Labelled examples. `shape`, `divisor` and `read` belong to the model's first input. */
export interface Dataset extends Input {
  readonly count: number;
  /** Class indices or float targets, the same number for each example. */
  readonly labels: Int32Array | Float32Array;
  /** Of one example's labels, where they are a mask, a sequence or an image. */
  readonly labelShape?: readonly number[];
  /** Where the labels came from, for messages. */
  readonly source: string;
  /** The model's further inputs, by name. */
  readonly otherInputs?: ReadonlyMap<string, Input>;
}

/** The names of a table's columns. Without a header, those are their numbers from 1. */
export interface TableColumns {
  features: string[];
  labels: string[];
  all: string[];
  hasHeader: boolean;
}

export interface Data {
  readonly train: Dataset;
  readonly test: Dataset;
  /** Undefined for float targets. */
  readonly classes: number | undefined;
  readonly classNames?: readonly string[];
  /** Of data from a table. */
  readonly columns?: TableColumns;
  /** What the reader decided or skipped, for the user. */
  readonly notes?: readonly string[];
}

/** An input whose examples lie one after another in `values`. */
export function arrayInput(values: Example, shape: readonly number[], divisor?: number): Input {
  const length = product(shape);
  return { shape, divisor, read: (index) => values.subarray(index * length, (index + 1) * length) };
}

/** A data set of examples that lie one after another in `values`. Each has one label, or as many as every other. */
export function arrayDataset(
  values: Example,
  shape: readonly number[],
  labels: Int32Array | Float32Array,
  source = 'the data',
): Dataset {
  const count = values.length / product(shape);
  if (!Number.isInteger(count) || count === 0) {
    throw new RangeError(`${values.length} values are not one or more whole examples of shape [${shape}]`);
  }
  if (labels.length % count !== 0 || labels.length === 0) {
    throw new RangeError(`${labels.length} labels do not fit ${count} examples`);
  }
  return { ...arrayInput(values, shape), count, labels, source };
}

export const labelsPerExample = ({ labels, count }: Dataset): number => labels.length / count;

export function labelsAt(dataset: Dataset, indices: ArrayLike<number>): Int32Array | Float32Array {
  const { labels } = dataset;
  const width = labelsPerExample(dataset);
  const picked = new (labels instanceof Int32Array ? Int32Array : Float32Array)(indices.length * width);
  for (let i = 0; i < indices.length; i++) {
    picked.set(labels.subarray(indices[i] * width, (indices[i] + 1) * width), i * width);
  }
  return picked;
}

export function subset(whole: Dataset, indices: Uint32Array): Dataset {
  const pick = (input: Input): Input => ({
    shape: input.shape,
    divisor: input.divisor,
    read: (index) => input.read(indices[index]),
    fileOf: input.fileOf && ((index) => input.fileOf?.(indices[index]) as string),
  });
  const { source, labelShape, otherInputs } = whole;
  return {
    ...pick(whole),
    count: indices.length,
    labels: labelsAt(whole, indices),
    labelShape,
    source,
    otherInputs: otherInputs && new Map([...otherInputs].map(([name, input]) => [name, pick(input)])),
  };
}

export function highestLabel({ labels }: Pick<Dataset, 'labels'>): number {
  let highest = 0;
  for (let i = 0; i < labels.length; i++) if (labels[i] > highest) highest = labels[i];
  return highest;
}

/** Refuses a label that is not below `classes`. `owner` is whose classes they are. */
export function checkLabels(dataset: Dataset, classes: number, owner: string, advice = ''): void {
  const { labels, source } = dataset;
  const width = labelsPerExample(dataset);
  const at = labels.findIndex((label) => label >= classes || (label < 0 && !(width > 1 && label === SKIPPED_LABEL)));
  if (at < 0) return;
  const fault = `example ${Math.floor(at / width)} has label ${labels[at]}`;
  throw badFile(source, `${fault}, but ${owner} has classes 0 to ${classes - 1}${advice}`);
}

const HELD_OUT_SHARE = 0.1;

function describeExample(dataset: Dataset): string {
  const shapes = [dataset, ...(dataset.otherInputs?.values() ?? [])].map(({ shape }) => `[${shape}]`);
  const width = labelsPerExample(dataset);
  const classes = width === 1 ? 'a class' : `${width} classes`;
  return `shape ${shapes.join(', ')} and ${dataset.labels instanceof Int32Array ? classes : `${width} target values`}`;
}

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
  const [ofTest, ofTraining] = [test, train].map(describeExample);
  if (ofTest !== ofTraining) {
    throw badFile(test.source, `test examples have ${ofTest}, but training examples have ${ofTraining}`);
  }
  if (classCount !== undefined) checkLabels(test, classCount, 'the training set');
  return { train, test, classes: classCount };
}

/** The same data, with `notes` before those that it has. */
export function withNotes(data: Data, notes: readonly string[]): Data {
  return { ...data, notes: [...new Set([...notes, ...(data.notes ?? [])])] };
}
