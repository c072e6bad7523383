/** Opens the examples to predict for, as `train` opens its data, and scales them as the model's were. */
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readExampleArrays, type SplitFiles } from '../data/arrays/array-files.js';
import { channelsFirst, checkExamples } from '../data/arrays/from-arrays.js';
import { divisorLike } from '../data/arrays/scaling.js';
import { arrayInput, type Dataset, type Input } from '../data/dataset.js';
import { isCifarFile, readCifarFiles } from '../data/formats/cifar.js';
import type { StoredArray } from '../data/formats/stored-array.js';
import { filesUnder, IMAGE, type ImageShape, imageInput, loadDecoder, skippedNotes } from '../data/images/decode.js';
import { findMaskFolders } from '../data/images/masks.js';
import { isPlainSplit, unwrap } from '../data/images/split-folders.js';
import { list } from '../data/listing.js';
import { findData, locateData } from '../data/load.js';
import { splitOf } from '../data/names.js';
import { takesIntegers } from '../data/options.js';
import { chooseTable, TABLE } from '../data/tables/table-files.js';
import { badFile } from '../files.js';
import type { InputInfo } from '../models/api.js';
import type { Preparation, Scaling } from '../task/preparation.js';
import { readTableExamples } from './table-examples.js';

export interface Wanted {
  inputs: readonly InputInfo[];
  /** For each input. What is left open is guessed, as `train` would. */
  scalings: readonly Partial<Scaling>[];
  imageShape: readonly number[];
  columns: Preparation['columns'];
  ignoreColumns: readonly string[];
}

export interface Examples {
  /** Its labels are placeholders. */
  dataset: Dataset;
  /** The files that were read. */
  paths: readonly string[];
  /** What the user knows each example by: an image's path, or a table's `id`. */
  names?: { key: 'file' | 'id'; values: readonly string[] };
}

const unlabelled = (input: Input, count: number, source: string): Dataset => ({
  ...input,
  count,
  source,
  labels: new Int32Array(count),
});

function fromArrays(arrays: readonly StoredArray[], { inputs, scalings }: Wanted, notes: string[]): Dataset {
  const [count] = arrays[0].shape;
  const [first, ...others] = arrays.map((array, i) => {
    checkExamples(array, inputs[i]);
    if (array.shape[0] !== count)
      throw badFile(array.path, `holds ${array.shape[0]} examples, but ${arrays[0].path} holds ${count}`);
    const { values, shape } = channelsFirst(array, inputs[i].shape, notes);
    return arrayInput(
      values,
      shape.slice(1),
      takesIntegers(inputs[i]) ? 1 : divisorLike(array, scalings[i] ?? {}, notes),
    );
  });
  const otherInputs = others.length > 0 ? new Map(others.map((input, i) => [inputs[i + 1].name, input])) : undefined;
  return { ...unlabelled(first, count, arrays[0].path), otherInputs };
}

/** Of a folder with a training set and a test set, the test set; and of that, the images without their masks. */
function folderOfImages(given: string, notes: string[]): string {
  const root = unwrap(given);
  const splits = list(root).folders.filter(splitOf);
  const [training, test, validation] = ['training', 'test', 'validation'].map((split) =>
    splits.find((name) => splitOf(name) === split),
  );
  const chosen =
    training && (isPlainSplit(training) || splits.length === list(root).folders.length) && (test ?? validation);
  const folder = chosen ? join(root, chosen) : root;
  if (chosen) notes.push(`predicting for ${folder}`);
  return findMaskFolders(folder)?.[0] ?? folder;
}

/** Images are bytes, whatever the examples of training were stored as. */
const divisorOfBytes = ({ scalings: [scaling] }: Wanted): number =>
  scaling?.storedAs ? 255 : (scaling?.divideBy ?? 255);

async function readImages(path: string, wanted: Wanted, notes: string[]): Promise<Examples> {
  const { images, others } = statSync(path).isDirectory()
    ? filesUnder(folderOfImages(path, notes))
    : { images: [path], others: [] };
  if (images.length === 0)
    throw badFile(path, ['holds no images, arrays or tables', ...skippedNotes(others)].join('; '));
  notes.push(...skippedNotes(others));
  const shape = wanted.imageShape;
  if (shape.length !== 3 || (shape[0] !== 1 && shape[0] !== 3) || wanted.inputs.length > 1) {
    throw badFile(path, `holds images, but the model was trained on examples of shape [${shape}]`);
  }
  const input = imageInput(await loadDecoder(), images, shape as ImageShape, divisorOfBytes(wanted), { keeps: false });
  return { dataset: unlabelled(input, images.length, path), paths: images, names: { key: 'file', values: images } };
}

function readTable(path: string, wanted: Wanted, notes: string[]): Examples {
  if (wanted.inputs.length > 1) throw badFile(path, 'is one table, but the model has several inputs: give a .npz file');
  const { features, ids } = readTableExamples(path, wanted.columns, wanted.ignoreColumns, notes);
  return { dataset: fromArrays([features], wanted, notes), paths: [path], names: ids && { key: 'id', values: ids } };
}

async function readArrays(files: SplitFiles, wanted: Wanted, notes: string[]): Promise<Examples> {
  const arrays = await readExampleArrays(
    files,
    wanted.inputs.map(({ name }) => name),
    notes,
  );
  return { dataset: fromArrays(arrays, wanted, notes), paths: files.paths };
}

function readCifarBatch(path: string, wanted: Wanted): Examples {
  return { dataset: { ...readCifarFiles([path], dirname(path)), divisor: divisorOfBytes(wanted) }, paths: [path] };
}

/** A file stands for itself alone. A folder or an archive with several splits stands for its test set. */
export async function openExamples(source: string, wanted: Wanted, notes: string[]): Promise<Examples> {
  const path = locateData(source);
  const isFile = existsSync(path) && !statSync(path).isDirectory();
  if (isFile && IMAGE.test(path)) return readImages(path, wanted, notes);
  if (isFile && TABLE.test(path)) return readTable(path, wanted, notes);
  if (isFile && isCifarFile(basename(path))) return readCifarBatch(path, wanted);
  const found = findData(path);
  if (isFile) return readArrays({ paths: [path], splitOf: () => 'training' }, wanted, notes);
  if (!('paths' in found)) {
    return found.kind === 'images'
      ? readImages(found.folder, wanted, notes)
      : readCifarBatch(join(found.folder, 'test_batch.bin'), wanted);
  }
  if (found.kind === 'arrays') return readArrays(found, wanted, notes);
  const table = chooseTable(found, ['test', 'validation', 'training']) as string;
  notes.push(`predicting for ${table}`);
  return readTable(table, wanted, notes);
}
