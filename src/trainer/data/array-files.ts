/** Data sets that are a file of examples and a file of labels, as IDX or .npy. */
import { join } from 'node:path';
import { product } from '../arrays.js';
import { badFile } from '../files.js';
import type { Loss } from '../models/api.js';
import { arrayDataset, type Data, type Dataset, makeData } from './dataset.js';
import { readIdx } from './formats/idx.js';
import { readNpy } from './formats/npy.js';
import { type StoredArray, transpose } from './formats/stored-array.js';

const NPY = /\.npy(\.gz)?$/i;
const IDX = /(ubyte|[.-]idx\d?)(\.gz)?$/i;
const EXAMPLE_WORDS = ['x', 'images', 'image', 'imgs', 'data', 'features', 'inputs'];
const LABEL_WORDS = ['y', 'labels', 'label', 'targets', 'target'];
const TEST_WORDS = ['test', 't10k', 'testing'];
const VALIDATION_WORDS = ['val', 'valid', 'validation'];

type Split = 'training' | 'test' | 'validation';

export function isArrayFile(name: string): boolean {
  return NPY.test(name) || IDX.test(name);
}

export function holdsExamples(name: string): boolean {
  return isArrayFile(name) && partOf(name) === 'training examples';
}

/** Tells a file's part from the words of its name, as in `x_train.npy`, `trainY.npy` or `t10k-labels-idx1-ubyte`. */
function partOf(name: string): `${Split} ${'examples' | 'labels'}` | undefined {
  const words = name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .replace(/\b([xy])(train|test|val)/, '$1 $2')
    .split(/[^a-z0-9]+/);
  const has = (wanted: string[]): boolean => wanted.some((word) => words.includes(word));
  const split = has(TEST_WORDS) ? 'test' : has(VALIDATION_WORDS) ? 'validation' : 'training';
  if (has(LABEL_WORDS)) return `${split} labels`;
  return has(EXAMPLE_WORDS) ? `${split} examples` : undefined;
}

export function readArrayFiles(folder: string, names: string[], loss: Loss, classes?: number): Data {
  const find = (part: string): string | undefined => {
    // `gunzip -k` leaves the same file twice.
    const found = names.filter((name) => partOf(name) === part && !names.includes(`${name}.gz`));
    if (found.length > 1) throw badFile(folder, `both ${found[0]} and ${found[1]} could be the ${part}: keep one`);
    return found[0];
  };
  const readSplit = (split: Split): Dataset | undefined => {
    const [examples, labels] = [find(`${split} examples`), find(`${split} labels`)];
    if (!examples && !labels) return undefined;
    if (!examples || !labels) {
      throw badFile(
        join(folder, examples ?? labels ?? ''),
        `has no file of ${examples ? 'labels' : 'examples'} beside it`,
      );
    }
    const read = (name: string): StoredArray => (NPY.test(name) ? readNpy : readIdx)(join(folder, name));
    return pair(read(examples), read(labels), loss);
  };
  const train = readSplit('training');
  if (!train) {
    throw badFile(folder, 'has no training files, such as x_train.npy and y_train.npy, or train-images-idx3-ubyte');
  }
  return makeData(train, readSplit('test') ?? readSplit('validation'), classes);
}

function pair(examples: StoredArray, labels: StoredArray, loss: Loss): Dataset {
  const { path, shape, values } = channelsFirst(examples);
  if (values.length === 0) throw badFile(path, `holds no examples: its shape is [${shape}]`);
  if (labels.shape[0] !== shape[0]) {
    throw badFile(labels.path, `holds ${labels.shape[0]} labels, but ${path} holds ${shape[0]} examples`);
  }
  for (const array of [examples, labels]) checkFinite(array);
  const areTargets = loss === 'mse' && (labels.values instanceof Float32Array || labels.shape.length > 1);
  const labelValues = areTargets ? Float32Array.from(labels.values) : classIndices(labels);
  // Bytes in a table are measurements, not pixels to be divided by 255.
  const data =
    shape.length === 2 && NPY.test(path) && values instanceof Uint8Array ? Float32Array.from(values) : values;
  return arrayDataset(data, shape.slice(1), labelValues, labels.path);
}

function channelsFirst(array: StoredArray): StoredArray {
  const { path, shape } = array;
  if (shape.length === 1) throw badFile(path, `has one dimension, [${shape}], like a file of labels, not of examples`);
  if (shape.length === 3) return { ...array, shape: shape.toSpliced(1, 0, 1) };
  const couldBeChannels = (length: number): boolean => [1, 3, 4].includes(length);
  const channelsLast = shape.length === 4 && couldBeChannels(shape[3]) && shape[1] > 4;
  return channelsLast ? transpose(array, [0, 3, 1, 2]) : array;
}

function checkFinite({ path, shape, values }: StoredArray): void {
  const at = values instanceof Float32Array ? values.findIndex((value) => !Number.isFinite(value)) : -1;
  if (at >= 0) throw badFile(path, `example ${Math.floor(at / product(shape.slice(1)))} holds ${values[at]}`);
}

/** float32 holds no larger whole number exactly. */
const MOST_CLASSES = 2 ** 24;

function classIndices({ path, shape, values }: StoredArray): Int32Array {
  const width = product(shape.slice(1));
  if (shape.length > 2 && width !== 1)
    throw badFile(path, `has shape [${shape}], like a file of images, not of labels`);
  return Int32Array.from({ length: shape[0] }, (_, example) => {
    if (width === 1) {
      const label = values[example];
      if (Number.isInteger(label) && label >= 0 && label < MOST_CLASSES) return label;
      throw badFile(
        path,
        `example ${example} has label ${label}, which is no class index (regression needs the mse loss)`,
      );
    }
    const row = values.subarray(example * width, (example + 1) * width);
    const hot = row.indexOf(1);
    if (hot >= 0 && row.every((value, index) => value === 0 || index === hot)) return hot;
    throw badFile(path, `example ${example} has ${width} labels that are not one-hot (regression needs the mse loss)`);
  });
}
