import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { badFile } from '../files.js';
import type { Loss } from '../models/api.js';
import { holdsExamples, isArrayFile, readArrayFiles } from './array-files.js';
import type { Data } from './dataset.js';
import { isCifarFile, isCifarTrainingFile, readCifar } from './formats/cifar.js';
import { readImageFolder } from './images/image-folder.js';
import { list } from './listing.js';

export interface DataOptions {
  /** The channels, height and width to which a folder's images are brought. The default is 3 × 224 × 224. */
  imageShape?: readonly [number, number, number];
  /** With `mse`, labels that are not bytes are targets rather than classes. */
  loss?: Loss;
}

const FASHION_MNIST = '/usr/share/datasets/fashion-mnist';

/** Opens `fashion-mnist`, or a folder of IDX files, .npy files, CIFAR-10 batches or images by class. */
export async function loadData(source: string, options: DataOptions = {}): Promise<Data> {
  const { imageShape = [3, 224, 224], loss = 'cross-entropy' } = options;
  const isFashion = source === 'fashion-mnist' && !existsSync(source);
  if (isFashion && !existsSync(FASHION_MNIST)) {
    const remedy = 'run `sudo apt-get install dataset-fashion-mnist`, or give the folder that holds its four IDX files';
    throw new SealringError('ERR_CONFIG', `Fashion-MNIST is not in ${FASHION_MNIST}: ${remedy}`);
  }
  const folder = isFashion ? FASHION_MNIST : folderOf(source);
  const { files, folders } = list(folder);
  if (files.some(isCifarTrainingFile)) return readCifar(folder, files);
  const arrays = files.filter(isArrayFile);
  // Beside folders of images, a lone array such as mean.npy is a stray file.
  const areArrays = folders.length > 0 ? arrays.some(holdsExamples) : arrays.length > 0;
  if (areArrays) return readArrayFiles(folder, arrays, loss, isFashion ? 10 : undefined);
  if (files.includes('data_batch_1')) throw badFile(folder, "holds CIFAR-10's Python version; get the binary version");
  // Archives and download tools put the files one folder down, as in cifar-10-batches-bin/ or MNIST/raw/.
  const inner = folders.length === 1 ? join(folder, folders[0]) : undefined;
  if (inner && list(inner).files.some((name) => isCifarTrainingFile(name) || holdsExamples(name)))
    return loadData(inner, options);
  return readImageFolder(folder, imageShape);
}

/** One file of a data set stands for its folder. */
function folderOf(path: string): string {
  if (!existsSync(path)) throw badFile(path, 'no such file or folder; the data is fashion-mnist or a path');
  if (statSync(path).isDirectory()) return path;
  if (isArrayFile(path) || isCifarFile(basename(path))) return dirname(path);
  const isArchive = /\.(npz|zip|tar|tgz|tar\.gz)$/i.test(path);
  throw badFile(
    path,
    isArchive ? 'is an archive: unpack it and give the folder' : 'is not an IDX, .npy or CIFAR-10 file',
  );
}
