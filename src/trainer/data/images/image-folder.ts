/** Images in one folder per class, or beside their masks, with or without folders for the splits above those. */
import { join } from 'node:path';
import { badFile } from '../../files.js';
import { countClasses } from '../arrays/labels.js';
import { type Data, type Dataset, makeData, withNotes } from '../dataset.js';
import { findOtherFormat } from '../formats/other-formats.js';
import { list, listWhole } from '../listing.js';
import { listed } from '../names.js';
import type { DataOptions } from '../options.js';
import { filesUnder, IMAGE, imageInput, loadDecoder, skippedNotes } from './decode.js';
import { findMaskFolders, readMaskedImages } from './masks.js';
import { findSplitFolders } from './split-folders.js';

export async function readImageFolder(root: string, options: DataOptions): Promise<Data> {
  const { imageShape: shape = [3, 224, 224], divideBy } = options;
  const notes: string[] = [];
  const folders = findSplitFolders(root, options, notes);
  notes.unshift(`training on ${folders.train}${folders.test ? `; testing on ${folders.test}` : ''}`);
  const checkChannels = (): void => {
    if (shape[0] !== 1 && shape[0] !== 3)
      throw badFile(root, `images have 1 or 3 channels, but ${shape[0]} are wanted`);
  };
  if (findMaskFolders(folders.train)) {
    checkChannels();
    const sharp = await loadDecoder();
    const train = await readMaskedImages(sharp, folders.train, shape, options, notes);
    const test = folders.test ? await readMaskedImages(sharp, folders.test, shape, options, notes) : undefined;
    return withNotes(makeData(train, test, countClasses(train, test, options, notes)), notes);
  }

  const skipped: string[] = [];
  const trainImages = imagesByClass(folders.train, skipped);
  const classNames = checkClasses(folders.train, trainImages, skipped, options);
  checkChannels();
  const indexOf = new Map(classNames.map((name, index) => [name, index]));
  const sharp = await loadDecoder();
  const dataset = (source: string, images: Map<string, string[]>): Dataset => {
    const labels = [...images].flatMap(([name, paths]) => {
      if (paths.length > 0 && !indexOf.has(name))
        throw badFile(join(source, name), `is a class that ${folders.train} does not have`);
      return new Array<number>(paths.length).fill(indexOf.get(name) as number);
    });
    if (labels.length === 0) throw badFile(source, 'holds no folder of images per class');
    const present = new Set(labels);
    const absent = classNames.filter((_, index) => !present.has(index));
    if (absent.length > 0) notes.push(`${source} has no image of ${listed(absent)}`);
    const loose = list(source).files.filter((name) => IMAGE.test(name));
    if (loose.length > 0) notes.push(`skipped ${loose.length} image(s) of ${source} that lie in no class's folder`);
    const input = imageInput(sharp, [...images.values()].flat(), shape, divideBy);
    return { ...input, count: labels.length, labels: Int32Array.from(labels), source };
  };
  const testImages = folders.test ? imagesByClass(folders.test, skipped) : new Map<string, string[]>();
  // A test set may lack a class, but not because its images are of a kind that is not read.
  for (const [name, paths] of testImages) {
    const folder = join(folders.test ?? '', name);
    if (paths.length === 0 && indexOf.has(name) && skippedUnder(folder, skipped).length > 0)
      throw noImages(folder, skipped);
  }
  const test = folders.test ? dataset(folders.test, testImages) : undefined;
  const data = makeData(dataset(folders.train, trainImages), test, classNames.length);
  return withNotes({ ...data, classNames }, [...notes, ...skippedNotes(skipped)]);
}

function imagesByClass(folder: string, skipped: string[]): Map<string, string[]> {
  const classes = new Map<string, string[]>();
  for (const name of listWhole(folder).folders) {
    const { images, others } = filesUnder(join(folder, name));
    for (const path of others) skipped.push(path);
    // macOS stores accents decomposed.
    classes.set(name.normalize(), (classes.get(name.normalize()) ?? []).concat(images));
  }
  return classes;
}

function skippedUnder(folder: string, skipped: string[]): string[] {
  const start = join(folder, '/').normalize();
  return skipped.filter((path) => path.normalize().startsWith(start));
}

function noImages(folder: string, skipped: string[], ...remedy: string[]): Error {
  const causes = skippedNotes(skippedUnder(folder, skipped));
  return badFile(folder, ['is a class with no image that can be read', ...causes, ...remedy].join('; '));
}

/** The names of the classes. To drop a folder without images would give every later class another number. */
function checkClasses(
  folder: string,
  images: Map<string, string[]>,
  skipped: string[],
  { classes, version1Rules }: DataOptions,
): string[] {
  const names = [...images].flatMap(([name, paths]) => (paths.length > 0 ? [name] : []));
  const empty = [...images].find(([, paths]) => paths.length === 0)?.[0];
  if (names.length > 0 && empty !== undefined && classes !== names.length && !version1Rules) {
    throw noImages(join(folder, empty), skipped, `to train without such folders, give --classes ${names.length}`);
  }
  if (names.length < 2) {
    const { files } = list(folder);
    const other =
      names.length === 0 &&
      skipped.length === 0 &&
      findOtherFormat(files.filter((name) => !/^(readme|license)/i.test(name)));
    if (other) throw badFile(join(folder, other.path), other.cause);
    const found = names.length === 0 ? 'no data set' : `images of one class only, "${names[0]}"`;
    const expected = 'expected IDX, .npy, .npz, CSV or CIFAR-10 files, or a folder of images per class';
    throw badFile(folder, `holds ${found}: ${[expected, ...skippedNotes(skipped)].join('; ')}`);
  }
  if (classes !== undefined && classes !== names.length)
    throw badFile(folder, `has ${names.length} classes, not ${classes}: ${listed(names)}`);
  return names;
}
