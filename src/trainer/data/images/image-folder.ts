/** Images in one folder per class, with or without `train` and `test` folders above those. */
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import type Sharp from 'sharp';
import { SealringError } from '../../../backend/index.js';
import { product } from '../../arrays.js';
import { badFile, reasonOf } from '../../files.js';
import { type Data, type Dataset, makeData } from '../dataset.js';
import { transpose } from '../formats/stored-array.js';
import { list } from '../listing.js';

const IMAGE = /\.(jpe?g|jpe|jfif|png|webp|gif|tiff?|avif)$/i;
/** Decoded images are kept up to this many bytes per set. */
const CACHE_BYTES = 512 << 20;

type Shape = readonly [channels: number, height: number, width: number];

async function loadSharp(): Promise<typeof Sharp> {
  try {
    return (await import('sharp')).default;
  } catch (cause) {
    throw new SealringError('ERR_CONFIG', 'folders of images need the sharp package: npm install sharp', { cause });
  }
}

export async function readImageFolder(root: string, shape: Shape): Promise<Data> {
  if (shape[0] !== 1 && shape[0] !== 3) throw badFile(root, `images have 1 or 3 channels, but ${shape[0]} are wanted`);
  const { folders } = list(root);
  // Without folders inside it, "train" is a class, beside "bus" and "car", and "test" holds unlabelled images.
  const split = (pattern: RegExp): string | undefined =>
    folders
      .filter((name) => pattern.test(name))
      .map((name) => join(root, name))
      .find((path) => list(path).folders.length > 0);
  const trainFolder = split(/^train(ing)?$/i) ?? root;
  const testFolder = trainFolder === root ? undefined : (split(/^test(ing)?$/i) ?? split(/^val(id(ation)?)?$/i));

  const skipped: string[] = [];
  const trainImages = imagesByClass(trainFolder, skipped);
  const classNames = [...trainImages.keys()];
  if (classNames.length < 2) {
    const found = classNames.length === 0 ? 'no data set' : `images of one class only, "${classNames[0]}"`;
    const expected = 'expected IDX, .npy or CIFAR-10 files, or a folder of images per class';
    throw badFile(trainFolder, `holds ${found}: ${[expected, ...skippedNotes(skipped)].join('; ')}`);
  }
  const sharp = await loadSharp();
  const dataset = (source: string, images: Map<string, string[]>): Dataset => {
    const labels = [...images].flatMap(([name, paths]) => {
      if (!trainImages.has(name)) throw badFile(join(source, name), `is a class that ${trainFolder} does not have`);
      return new Array<number>(paths.length).fill(classNames.indexOf(name));
    });
    if (labels.length === 0) throw badFile(source, 'holds no folder of images per class');
    const read = reader(sharp, [...images.values()].flat(), shape);
    return { count: labels.length, shape, labels: Int32Array.from(labels), source, read };
  };
  const test = testFolder ? dataset(testFolder, imagesByClass(testFolder, skipped)) : undefined;
  const data = makeData(dataset(trainFolder, trainImages), test, classNames.length);
  return { ...data, classNames, notes: [...(data.notes ?? []), ...skippedNotes(skipped)] };
}

function skippedNotes(paths: string[]): string[] {
  if (paths.length === 0) return [];
  return [`skipped ${paths.length} file(s) that are not JPEG, PNG, WebP, GIF, TIFF or AVIF, such as ${paths[0]}`];
}

function imagesByClass(folder: string, skipped: string[]): Map<string, string[]> {
  const classes = list(folder).folders.map((name): [string, string[]] => [
    // macOS stores accents decomposed.
    name.normalize(),
    imagesUnder(join(folder, name), skipped, []),
  ]);
  return new Map(classes.filter(([, paths]) => paths.length > 0));
}

function imagesUnder(folder: string, skipped: string[], ancestors: string[]): string[] {
  const real = realpathSync(folder);
  if (ancestors.includes(real)) return [];
  const { files, folders } = list(folder);
  const images: string[] = [];
  for (const name of files) (IMAGE.test(name) ? images : skipped).push(join(folder, name));
  return images.concat(...folders.map((name) => imagesUnder(join(folder, name), skipped, [...ancestors, real])));
}

function reader(sharp: typeof Sharp, paths: string[], shape: Shape): Dataset['read'] {
  const cache = new Map<number, Uint8Array>();
  return async (index) => {
    const pixels = cache.get(index) ?? (await decode(sharp, paths[index], shape));
    if ((cache.size + 1) * product(shape) <= CACHE_BYTES) cache.set(index, pixels);
    return pixels;
  };
}

/** The work starts at once on libuv's threads, and so goes on while a training step blocks JavaScript. */
async function decode(sharp: typeof Sharp, path: string, [channels, height, width]: Shape): Promise<Uint8Array> {
  try {
    const values = await sharp(path, { failOn: 'error', autoOrient: true })
      .resize(width, height, { fit: 'cover' })
      .flatten({ background: 'white' })
      .toColourspace(channels === 1 ? 'b-w' : 'srgb')
      .raw({ depth: 'uchar' })
      .toBuffer();
    return transpose({ path, shape: [height, width, channels], values }, [2, 0, 1]).values as Uint8Array;
  } catch (error) {
    throw badFile(path, `cannot be decoded as an image: ${reasonOf(error).split('\n')[0]}`);
  }
}
