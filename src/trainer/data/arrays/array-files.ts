/** Finds, among IDX, .npy and .npz files, the array for each of a model's inputs and the labels, in each split. */
import { basename, dirname } from 'node:path';
import { badFile } from '../../files.js';
import type { Data } from '../dataset.js';
import { readIdx } from '../formats/idx.js';
import { readNpy } from '../formats/npy.js';
import { openNpz } from '../formats/npz.js';
import type { StoredArray } from '../formats/stored-array.js';
import { listed, type Split, splitOf, withoutSplit, wordsOf } from '../names.js';
import type { DataOptions } from '../options.js';
import { type ArraySplit, dataFromArrays } from './from-arrays.js';

const NPY = /\.npy(\.gz)?$/i;
export const NPZ = /\.npz$/i;
const IDX = /(ubyte|[.-]idx\d?)(\.gz)?$/i;
const EXAMPLE_WORDS = ['x', 'images', 'image', 'imgs', 'data', 'features', 'inputs'];
/** These count only where no array has one of the words above, since `pixel_mean` may lie beside `x_train`. */
const WEAK_EXAMPLE_WORDS = ['img', 'input', 'tokens', 'pixel'];
const LABEL_WORDS = ['y', 'labels', 'label', 'targets', 'target'];
const MASK_WORDS = ['masks', 'mask', 'segmentations', 'segmentation'];

/** An array that has not been read yet. */
interface Candidate {
  path: string;
  /** For messages. */
  title: string;
  /** The name that says which input, or the labels, it holds. */
  name: string;
  split: Split;
  read(): Promise<StoredArray>;
}

const hasWord = (name: string, wanted: string[]): boolean => wordsOf(name).some((word) => wanted.includes(word));

export function isArrayFile(name: string): boolean {
  return NPY.test(name) || NPZ.test(name) || IDX.test(name);
}

/** Whether a file's name says that it belongs to a data set, as that of a stray `mean.npy` does not. */
export function looksLikeExamples(name: string): boolean {
  return isArrayFile(name) && (hasWord(name, EXAMPLE_WORDS) || (NPZ.test(name) && splitOf(name) !== undefined));
}

/** An array whose name has no split takes that of its file. */
async function candidatesOf({ paths, splitOf: splitOfFile }: SplitFiles): Promise<Candidate[]> {
  const all = new Set(paths);
  const inFile = async (path: string): Promise<Candidate[]> => {
    const file = basename(path);
    const stem = file.replace(NPY, '').replace(NPZ, '');
    const split = splitOfFile(path);
    if (!NPZ.test(file)) {
      return [{ path, title: file, name: stem, split, read: async () => (NPY.test(file) ? readNpy : readIdx)(path) }];
    }
    const arrays = await openNpz(path);
    // numpy.savez numbers the arrays that it is given without names.
    const unnamed: Record<string, string> = [{}, { arr_0: stem }, { arr_0: 'x', arr_1: 'y' }][arrays.size] ?? {};
    return [...arrays].map(([key, read]) => ({
      path,
      title: `${file}[${key}]`,
      name: Object.hasOwn(unnamed, key) ? unnamed[key] : key,
      split: splitOf(key) ?? split,
      read,
    }));
  };
  // `gunzip -k` leaves the same file twice.
  return (await Promise.all(paths.filter((path) => !all.has(`${path}.gz`)).map(inFile))).flat();
}

/** The inputs in the model's order, then the labels if they are needed. */
function chooseArrays(
  candidates: Candidate[],
  split: Split,
  inputNames: readonly string[],
  needsLabels = true,
): Candidate[] {
  const left = new Set(candidates);
  const take = (part: string, fits: (name: string) => boolean): Candidate | undefined => {
    const [first, second] = [...left].filter(({ name }) => fits(name));
    if (second) {
      throw badFile(
        dirname(first.path),
        `both ${first.title} and ${second.title} could be the ${split} ${part}: keep one`,
      );
    }
    left.delete(first);
    return first;
  };
  const inputs = inputNames.map((input) => take(input, (name) => withoutSplit(name) === withoutSplit(input)));
  const isLabel = (name: string): boolean => hasWord(name, LABEL_WORDS) && !hasWord(name, ['names', 'name']);
  const labels =
    take('labels', isLabel) ?? take('labels', (name) => hasWord(name, MASK_WORDS) && !hasWord(name, ['attention']));
  for (const words of inputs.length > 1 ? [] : [EXAMPLE_WORDS, WEAK_EXAMPLE_WORDS]) {
    inputs[0] ??= take('examples', (name) => hasWord(name, words));
  }

  const there = `the ${split} arrays are ${listed(candidates.map(({ title }) => title))}`;
  const { path } = labels ?? inputs.find(Boolean) ?? candidates[0];
  const missing = inputs.indexOf(undefined);
  if (missing >= 0 && inputs.length > 1) {
    throw badFile(path, `no array is named after the model's input "${inputNames[missing]}"; ${there}`);
  }
  const lack = NPZ.test(path) ? 'has no array of' : 'has no file of';
  const beside = NPZ.test(path) ? '' : ' beside it';
  if (missing >= 0)
    throw badFile(path, `${lack} examples${beside}, named like x or ${inputNames[0] ?? 'images'}; ${there}`);
  if (!needsLabels) return inputs as Candidate[];
  if (!labels) throw badFile(path, `${lack} labels${beside}, named like y or labels; ${there}`);
  return [...(inputs as Candidate[]), labels];
}

/** The files of a data set, and the split of each. */
export interface SplitFiles {
  paths: readonly string[];
  splitOf(path: string): Split;
}

const titles = (arrays: Candidate[]): string => listed(arrays.map(({ title }) => title));

/** The arrays of the first of `splits` that has any. */
function chooseSplit(
  candidates: Candidate[],
  splits: Split[],
  inputNames: readonly string[],
  needsLabels = true,
): Candidate[] | undefined {
  const isPart = ({ name }: Candidate): boolean =>
    hasWord(name, [...EXAMPLE_WORDS, ...WEAK_EXAMPLE_WORDS, ...LABEL_WORDS]) ||
    inputNames.map(withoutSplit).includes(withoutSplit(name));
  const split = splits.find((each) => candidates.some((array) => array.split === each && isPart(array)));
  const ofSplit = candidates.filter((array) => array.split === split);
  return split && chooseArrays(ofSplit, split, inputNames, needsLabels);
}

/** The array for each of a model's inputs, without labels: the only one that there is, or else those of the test set. */
export async function readExampleArrays(
  files: SplitFiles,
  inputNames: readonly string[],
  notes: string[],
): Promise<StoredArray[]> {
  const all = await candidatesOf(files);
  const isAlone = all.length === 1 && inputNames.length === 1;
  const chosen = isAlone ? all : chooseSplit(all, ['test', 'validation', 'training'], inputNames, false);
  if (!chosen) throw badFile(files.paths[0], `has no array named like x or ${inputNames[0]}; it has ${titles(all)}`);
  if (!isAlone) notes.push(`predicting for ${titles(chosen)}`);
  return Promise.all(chosen.map((array) => array.read()));
}

export async function readArrayFiles(
  source: string,
  files: SplitFiles,
  ownTest: SplitFiles | undefined,
  options: DataOptions,
): Promise<Data> {
  const inputNames = options.model?.inputs.map(({ name }) => name) ?? [];
  const choose = (candidates: Candidate[], splits: Split[]) => chooseSplit(candidates, splits, inputNames);
  const all = await candidatesOf(files);
  const train = choose(all, ['training']);
  if (!train) {
    const examples = 'such as x_train and y_train, or train-images-idx3-ubyte';
    throw badFile(source, `has no training files or arrays, ${examples}; it has ${titles(all)}`);
  }
  const test = ownTest
    ? choose(await candidatesOf(ownTest), ['test', 'validation', 'training'])
    : choose(all, ['test', 'validation']);
  if (ownTest && !test) throw badFile(ownTest.paths[0], 'has no arrays named like x and y');

  const unused = all.filter((array) => !train.includes(array) && !test?.includes(array));
  const notes = [`training on ${titles(train)}${test ? `; testing on ${titles(test)}` : ''}`];
  if (unused.length > 0) notes.push(`not used: ${titles(unused)}`);
  const read = async (arrays: Candidate[]): Promise<ArraySplit> => {
    const inputs = await Promise.all(arrays.map((array) => array.read()));
    return { inputs, labels: inputs.pop() as StoredArray };
  };
  const isIdx = !NPY.test(train[0].path) && !NPZ.test(train[0].path);
  return dataFromArrays({ train: await read(train), test: test && (await read(test)), notes, isIdx }, options);
}
