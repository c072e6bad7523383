import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { optionCheck } from '../../common/options.js';
import { isSameFile } from '../../common/output-file.js';
import { badFile } from '../files.js';
import { isArrayFile, looksLikeExamples, NPZ, readArrayFiles, type SplitFiles } from './arrays/array-files.js';
import type { Data } from './dataset.js';
import { isCifarFile, isCifarTrainingFile, readCifar } from './formats/cifar.js';
import { findOtherFormat } from './formats/other-formats.js';
import { IMAGE } from './images/decode.js';
import { readImageFolder } from './images/image-folder.js';
import { list } from './listing.js';
import { splitOf, withoutSplit } from './names.js';
import { DATA_SETTINGS, type DataOptions } from './options.js';
import { readTables, TABLE } from './tables/table-files.js';

const FASHION_MNIST = '/usr/share/datasets/fashion-mnist';
const FASHION_CLASSES = 'T-shirt/top,Trouser,Pullover,Dress,Coat,Sandal,Shirt,Sneaker,Bag,Ankle boot'.split(',');

const checkOptions = optionCheck<DataOptions>('loadData', [...DATA_SETTINGS, 'imageShape', 'loss', 'model']);

type Found = ({ kind: 'arrays' | 'tables' } & SplitFiles) | { kind: 'CIFAR-10' | 'images'; folder: string };

/** Opens `fashion-mnist`, a .npz or CSV file, or a folder of those, of IDX, .npy or CIFAR-10 files, or of images. */
export async function loadData(source: string, options: DataOptions = {}): Promise<Data> {
  checkOptions(options);
  if (locateData(source) !== source) return loadFashionMnist(options);
  const found = findData(source);
  const { testData } = options;
  const test = testData === undefined ? undefined : findData(testData);
  if (testData !== undefined && isSameFile(source, testData)) throw badFile(testData, 'is the training set too');
  if (testData !== undefined && (test?.kind !== found.kind || found.kind === 'CIFAR-10')) {
    throw badFile(testData, `cannot be the test set of ${source}, which holds ${found.kind}`);
  }
  if (found.kind !== 'tables' && (options.labelColumn || options.ignoreColumns)) {
    throw badFile(source, `holds ${found.kind}, but --label-column and --ignore-columns are for CSV files`);
  }
  if ('paths' in found) {
    const read = found.kind === 'arrays' ? readArrayFiles : readTables;
    return read(source, found, test as SplitFiles | undefined, options);
  }
  if (options.labels === 'values')
    throw badFile(source, `holds ${found.kind}, whose labels are classes and not values`);
  if (found.kind === 'images') return readImageFolder(found.folder, options);
  const data = readCifar(found.folder, list(found.folder).files);
  const divisor = options.divideBy;
  return { ...data, train: { ...data.train, divisor }, test: { ...data.test, divisor } };
}

/** The path that `--data` stands for. */
export function locateData(source: string): string {
  if (source !== 'fashion-mnist' || existsSync(source)) return source;
  if (!existsSync(FASHION_MNIST)) {
    const remedy = 'run `sudo apt-get install dataset-fashion-mnist`, or give the folder that holds its four IDX files';
    throw new SealringError('ERR_CONFIG', `Fashion-MNIST is not in ${FASHION_MNIST}: ${remedy}`);
  }
  return FASHION_MNIST;
}

async function loadFashionMnist(options: DataOptions): Promise<Data> {
  const data = await loadData(FASHION_MNIST, { ...options, classes: options.classes ?? FASHION_CLASSES.length });
  return { ...data, classNames: data.classes === FASHION_CLASSES.length ? FASHION_CLASSES : undefined };
}

export function findData(path: string): Found {
  if (!existsSync(path)) throw badFile(path, 'no such file or folder; the data is fashion-mnist or a path');
  if (statSync(path).isDirectory()) return findInFolder(path);
  const [folder, name] = [dirname(path), basename(path)];
  if (NPZ.test(name) || TABLE.test(name)) return withPartners(folder, name);
  // One file of a data set stands for its folder.
  if (isArrayFile(name) || isCifarFile(name)) return findInFolder(folder);
  throw badFile(path, findOtherFormat([name])?.cause ?? 'is not an IDX, .npy, .npz, CSV or CIFAR-10 file');
}

/** A file that is a whole split, with those beside it whose names differ only in the split. */
function withPartners(folder: string, name: string): Found {
  const kind = NPZ.test(name) ? 'arrays' : 'tables';
  const isPartner = (other: string): boolean =>
    (splitOf(other) ?? 'training') !== 'training' && withoutSplit(other) === withoutSplit(name);
  const partners = splitOf(name) === 'training' ? list(folder).files.filter(isPartner) : [];
  const paths = [name, ...partners].map((each) => join(folder, each));
  return { kind, paths, splitOf: (path) => (path === paths[0] ? 'training' : (splitOf(basename(path)) ?? 'training')) };
}

function findInFolder(folder: string): Found {
  const { files, folders } = list(folder);
  if (files.some(isCifarTrainingFile)) return { kind: 'CIFAR-10', folder };
  if (files.includes('data_batch_1')) throw badFile(folder, "holds CIFAR-10's Python version; get the binary version");
  const inside = (path: string): string[] => list(path).files.map((name) => join(path, name));
  const own = inside(folder);
  const inSplits = folders.filter(splitOf).flatMap((name) => inside(join(folder, name)));
  const splitOfFile: SplitFiles['splitOf'] = (path) =>
    splitOf(basename(path)) ??
    (dirname(path) === join(folder, '.') ? undefined : splitOf(basename(dirname(path)))) ??
    'training';

  const found = (kind: 'arrays' | 'tables', paths: string[]): Found => ({ kind, paths, splitOf: splitOfFile });
  const holdsExamples = (paths: string[]): boolean => paths.some((path) => looksLikeExamples(basename(path)));

  // An archive that lies beside the arrays that were unpacked from it is not a second copy.
  const unpacked = own.filter((path) => isArrayFile(path) && !NPZ.test(path));
  if (holdsExamples(unpacked)) return found('arrays', unpacked);
  // Archives and download tools put the files one folder down, as in cifar-10-batches-bin/ or MNIST/raw/.
  const inner = folders.length === 1 ? join(folder, folders[0]) : undefined;
  if (inner && list(inner).files.some((name) => isCifarTrainingFile(name) || looksLikeExamples(name))) {
    return findInFolder(inner);
  }

  // Beside folders of images, a mean.npy, a features.npz or a labels.csv is a stray file.
  const mayHoldImages = (name: string): boolean => {
    const listing = list(join(folder, name));
    return listing.folders.length > 0 || listing.files.some((file) => IMAGE.test(file));
  };
  const paths = [own, inSplits].find((some) => some.some((path) => isArrayFile(path) || TABLE.test(path)));
  if (!paths || folders.some(mayHoldImages)) return { kind: 'images', folder };
  const [arrays, tables] = [paths.filter(isArrayFile), paths.filter((path) => TABLE.test(path))];
  return tables.length === 0 || holdsExamples(arrays) ? found('arrays', arrays) : found('tables', tables);
}
