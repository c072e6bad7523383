/** Makes a data set of arrays, whichever format they came from. */
import { product } from '../../arrays.js';
import { badFile } from '../../files.js';
import type { InputInfo } from '../../models/api.js';
import { arrayInput, type Data, type Dataset, makeData, withNotes } from '../dataset.js';
import { type StoredArray, transpose } from '../formats/stored-array.js';
import { type DataOptions, takesIntegers } from '../options.js';
import { countClasses, readLabels } from './labels.js';
import { chooseDivisors } from './scaling.js';

export interface ArraySplit {
  /** In the order of the model's inputs. */
  inputs: StoredArray[];
  labels: StoredArray;
}

export interface Arrays {
  train: ArraySplit;
  test: ArraySplit | undefined;
  /** What was decided on the way to these arrays. More is added. */
  notes: string[];
  /** Labels in this format are classes under every loss. */
  isIdx?: boolean;
  classNames?: readonly string[];
}

/** Arrays are held as float32, which has no larger whole number exactly. */
const LARGEST_ID = 2 ** 24;

export function dataFromArrays(arrays: Arrays, options: DataOptions): Data {
  const { notes, classNames, isIdx = false } = arrays;
  const splits = arrays.test ? [arrays.train, arrays.test] : [arrays.train];
  for (const split of splits) checkSplit(split, options);
  const divisors = arrays.train.inputs.map((_, i) => {
    const stored = splits.map(({ inputs }) => inputs[i]);
    if (takesIntegers(options.model?.inputs[i])) return stored.map(() => 1);
    return chooseDivisors(stored, { ...options, divideBy: i === 0 ? options.divideBy : undefined, isIdx }, notes);
  });
  const [train, test] = splits.map((split, at): Dataset => {
    const [first, ...others] = split.inputs.map((stored, i) => {
      const { values, shape } = channelsFirst(stored, options.model?.inputs[i]?.shape, notes);
      return arrayInput(values, shape.slice(1), divisors[i][at]);
    });
    const areLikeImages = !options.version1Rules && hasChannelsLast(split.inputs[0], options.model?.inputs[0]?.shape);
    const labels = areLikeImages && split.labels.shape.length === 4 ? moveChannels(split, notes) : split.labels;
    const names = options.model?.inputs.slice(1).map(({ name }) => name) ?? [];
    return {
      ...first,
      ...readLabels(labels, split.inputs[0], { ...options, areClasses: isIdx || classNames !== undefined }, notes),
      count: labels.shape[0],
      source: labels.path,
      otherInputs: others.length > 0 ? new Map(others.map((input, i) => [names[i], input])) : undefined,
    };
  });
  const classes = classNames?.length ?? countClasses(train, test, options, notes);
  return withNotes({ ...makeData(train, test, classes), classNames }, notes);
}

/** Throws unless the array can hold the examples for the input `wanted`. */
export function checkExamples(array: StoredArray, wanted: InputInfo | undefined): void {
  const { path, shape, values } = array;
  if (shape.length === 1 && !(wanted && wanted.shape.length < 2 && (wanted.shape[0] ?? 1) === 1)) {
    throw badFile(path, `has one dimension, [${shape}], like a file of labels, not of examples`);
  }
  if (values.length === 0) throw badFile(path, `holds no examples: its shape is [${shape}]`);
  if (wanted && takesIntegers(wanted)) {
    const isId = (value: number): boolean => Number.isInteger(value) && Math.abs(value) < LARGEST_ID;
    checkValues(array, isId, `, but the input "${wanted.name}" takes whole numbers below ${LARGEST_ID}`);
  }
  checkValues(array, Number.isFinite);
}

function checkSplit({ inputs, labels }: ArraySplit, { model }: DataOptions): void {
  for (const [i, input] of inputs.entries()) {
    checkExamples(input, model?.inputs[i]);
    if (labels.shape[0] === input.shape[0]) continue;
    throw badFile(labels.path, `holds ${labels.shape[0]} labels, but ${input.path} holds ${input.shape[0]} examples`);
  }
  if (labels.values.length === 0) throw badFile(labels.path, `holds no labels: its shape is [${labels.shape}]`);
  checkValues(labels, Number.isFinite);
}

function checkValues({ path, shape, values }: StoredArray, isGood: (value: number) => boolean, cause = ''): void {
  const at = values instanceof Float32Array ? values.findIndex((value) => !isGood(value)) : -1;
  if (at >= 0) throw badFile(path, `example ${Math.floor(at / product(shape.slice(1)))} holds ${values[at]}${cause}`);
}

/** Whether images are stored as `[N, H, W, C]`, and the model does not ask for that order. */
function hasChannelsLast({ shape }: StoredArray, wanted: readonly (number | undefined)[] = []): boolean {
  const isWanted =
    wanted[2] === shape[3] && wanted.every((size, axis) => (size ?? shape[axis + 1]) === shape[axis + 1]);
  return shape.length === 4 && [1, 3, 4].includes(shape[3]) && shape[1] > 4 && !isWanted;
}

export function channelsFirst(
  array: StoredArray,
  wanted: readonly (number | undefined)[] | undefined,
  notes: string[],
): StoredArray {
  const { shape } = array;
  if (shape.length === 1) return { ...array, shape: [shape[0], 1] };
  if (shape.length === 3) return { ...array, shape: shape.toSpliced(1, 0, 1) };
  if (!hasChannelsLast(array, wanted)) return array;
  notes.push(`examples of shape [${shape.slice(1)}] are taken for height, width and channels`);
  return transpose(array, [0, 3, 1, 2]);
}

/** Labels that are pictures, such as an autoencoder's, are stored in the order of the examples. */
function moveChannels({ inputs, labels }: ArraySplit, notes: string[]): StoredArray {
  const isAlike = labels.shape.slice(1, 3).join() === inputs[0].shape.slice(1, 3).join();
  if (!isAlike && !hasChannelsLast(labels)) return labels;
  notes.push(`labels of shape [${labels.shape.slice(1)}] are taken for height, width and channels`);
  return transpose(labels, [0, 3, 1, 2]);
}
