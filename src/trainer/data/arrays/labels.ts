/** Decides what an array of labels means: a class for each example, one for each token or pixel, or values. */
import { product, rangeOf } from '../../arrays.js';
import { badFile } from '../../files.js';
import { SKIPPED_LABEL } from '../../models/labels.js';
import { type Dataset, highestLabel, labelsPerExample } from '../dataset.js';
import type { StoredArray } from '../formats/stored-array.js';
import { listed } from '../names.js';
import type { DataOptions } from '../options.js';

/** float32 holds no larger whole number exactly. */
const MOST_CLASSES = 2 ** 24;
/** In a small data set, up to this many classes may have no example by chance. */
const FEW_EMPTY_CLASSES = 20;

type Options = DataOptions & { /** Whether the format says so. */ areClasses: boolean };

const isClass = (label: number): boolean => Number.isInteger(label) && label >= 0 && label < MOST_CLASSES;

/**
 * Under `mse` and `bce`, labels are the values to predict, whatever their type. One label cannot be the value of several
 * outputs, so there it is a class.
 */
function areValues({ shape, type }: StoredArray, options: Options): boolean {
  const { loss = 'cross-entropy', labels, model } = options;
  if (labels === 'values' && loss === 'cross-entropy') throw new RangeError('--labels values needs --loss mse or bce');
  if (labels !== undefined || loss === 'cross-entropy') return labels === 'values';
  if (options.version1Rules) return type !== 'u1' || shape.length > 1;
  const outputs = product(model?.outputShape.map((size) => size ?? 1) ?? []);
  return product(shape.slice(1)) > 1 || !(outputs > 1 || (options.areClasses && !type.startsWith('f')));
}

export function readLabels(
  stored: StoredArray,
  examples: StoredArray,
  options: Options,
  notes: string[],
): Pick<Dataset, 'labels' | 'labelShape'> {
  const { path, shape, values } = stored;
  const labelShape = shape.slice(1);
  const width = product(labelShape);
  if (areValues(stored, options)) {
    const at = options.loss === 'bce' ? values.findIndex((value) => value < 0 || value > 1) : -1;
    if (at >= 0) {
      const fault = `example ${Math.floor(at / width)} has label ${values[at]}, but bce takes labels from 0 to 1`;
      throw badFile(path, width === 1 ? `${fault}; for class indices, give --labels classes` : fault);
    }
    if (options.loss === 'mse' && width === 1 && !options.labels && values.every(isClass)) {
      notes.push(
        'the labels are whole numbers, and are taken as values to predict; --labels classes makes them classes',
      );
    }
    return { labels: Float32Array.from(values), labelShape };
  }
  if (width === 1) return { labels: classIndices(stored, isClass) };
  const outputRank = options.model?.outputShape.length ?? 0;
  if (outputRank > 1 || (outputRank === 0 && options.labels === 'classes' && shape.length > 2)) {
    checkNotCopies(stored, examples, options);
    const labels = classIndices(stored, (label) => isClass(label) || label === SKIPPED_LABEL);
    if (shape.length > 2) readMaskConventions(labels, options.classes ?? options.model?.classes, notes);
    return { labels, labelShape };
  }
  if (shape.length > 2) {
    const masks = 'masks need a model with an output for each pixel';
    throw badFile(path, `has shape [${shape}], like a file of images, not of labels; ${masks}`);
  }
  return { labels: fromOneHot(stored) };
}

function classIndices({ path, shape, values }: StoredArray, isGood: (label: number) => boolean): Int32Array {
  const at = values.findIndex((label) => !isGood(label));
  if (at < 0) return Int32Array.from(values);
  const fault = `example ${Math.floor(at / product(shape.slice(1)))} has label ${values[at]}`;
  throw badFile(path, `${fault}, which is no class index: classes count from 0, and regression needs --loss mse`);
}

function fromOneHot({ path, shape: [count, width], values }: StoredArray): Int32Array {
  return Int32Array.from({ length: count }, (_, example) => {
    const row = values.subarray(example * width, (example + 1) * width);
    const hot = row.indexOf(1);
    if (hot >= 0 && row.every((value, index) => value === 0 || index === hot)) return hot;
    const remedy = 'several classes at once need --loss bce, and regression --loss mse';
    throw badFile(path, `example ${example} has ${width} labels that are not one-hot: ${remedy}`);
  });
}

/** Hugging Face's language models shift their labels themselves, so data sets for them hold a copy of the tokens. */
function checkNotCopies(labels: StoredArray, examples: StoredArray, options: DataOptions): void {
  if (options.labels || labels.shape.length !== 2 || labels.values.length !== examples.values.length) return;
  const isCopy = labels.values.every((label, i) => label === examples.values[i] || label === SKIPPED_LABEL);
  const { least } = rangeOf(labels.values);
  if (!isCopy || (least === SKIPPED_LABEL && labels.values[0] === SKIPPED_LABEL)) return;
  const remedy = 'to predict the next token, save x = ids[:, :-1] and y = ids[:, 1:]; to go on, give --labels classes';
  throw badFile(labels.path, `is a copy of ${examples.path}, so the model would learn to copy: ${remedy}`);
}

/** In a mask of bytes, 255 is the object if the only other value is 0 and there are two classes, and else "unknown". */
export function readMaskConventions(labels: Int32Array, classes: number | undefined, notes: string[]): void {
  if (classes === undefined || classes > 255 || !labels.includes(255)) return;
  const isBinary = classes <= 2 && labels.every((label) => label === 0 || label === 255);
  for (let i = 0; i < labels.length; i++) if (labels[i] === 255) labels[i] = isBinary ? 1 : SKIPPED_LABEL;
  notes.push(`pixels of a mask that are 255 ${isBinary ? 'are class 1' : 'count for nothing'}`);
}

/** The number of classes, if the labels are classes. Classes without an example are reported. */
export function countClasses(
  train: Dataset,
  test: Dataset | undefined,
  options: DataOptions,
  notes: string[],
): number | undefined {
  if (!(train.labels instanceof Int32Array)) return undefined;
  // A test set may well hold a token that the training set lacks.
  if (labelsPerExample(train) > 1)
    return options.classes ?? Math.max(highestLabel(train), highestLabel(test ?? train)) + 1;
  const classes = options.classes ?? highestLabel(train) + 1;
  const present = new Set(train.labels);
  if (options.classes !== undefined) return classes;
  const empty = classes - present.size;
  const isSettled = options.model?.classes !== undefined || options.version1Rules;
  if (!isSettled && empty > Math.max(present.size, FEW_EMPTY_CLASSES)) {
    const remedy = `number the classes from 0, give --loss mse for a regression, or give --classes ${classes}`;
    throw badFile(train.source, `has ${present.size} different labels, but they run up to ${classes - 1}: ${remedy}`);
  }
  if (present.size === 1) notes.push(`every training example has the label ${classes - 1}`);
  else if (empty === 1 && !present.has(0)) {
    notes.push(
      `the labels run from 1 to ${classes - 1}, but classes count from 0: there are ${classes}, and class 0 has no example`,
    );
  } else if (empty > 0) {
    const missing = Array.from({ length: classes }, (_, label) => label).filter((label) => !present.has(label));
    notes.push(`${empty} of the ${classes} classes have no training example: ${listed(missing)}`);
  }
  return classes;
}
