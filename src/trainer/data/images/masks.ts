/** A folder of images beside a folder of masks with the same names. */
import { join, relative } from 'node:path';
import { badFile } from '../../files.js';
import { readMaskConventions } from '../arrays/labels.js';
import type { Dataset } from '../dataset.js';
import { list } from '../listing.js';
import type { DataOptions } from '../options.js';
import { type Decoder, decodeMask, filesUnder, type ImageShape, imageInput, skippedNotes } from './decode.js';

const IMAGES = /^(jpeg)?(images?|imgs?)$/i;
const MASKS = /^(masks?|labels?|annotations?|segmentations?(class)?|gt|ground[_ -]?truth)$/i;
const DECODED_AT_ONCE = 32;

/** The two folders, if `folder` is laid out in this way. */
export function findMaskFolders(folder: string): [images: string, masks: string] | undefined {
  const { folders } = list(folder);
  const [images, masks] = [IMAGES, MASKS].map((pattern) => folders.find((name) => pattern.test(name)));
  return images && masks ? [join(folder, images), join(folder, masks)] : undefined;
}

/** What an image and its mask have in common: `a/1.jpg` goes with `a/1.png` and with `a/1_mask.png`. */
const keyOf = (folder: string, path: string): string =>
  relative(folder, path)
    .normalize()
    .replace(/([_.-](mask|label|seg|gt))?\.\w+$/i, '');

/** Masks are decoded at once, so that a bad one shows before the first step. */
export async function readMaskedImages(
  sharp: Decoder,
  folder: string,
  shape: ImageShape,
  options: DataOptions,
  notes: string[],
): Promise<Dataset> {
  const found = findMaskFolders(folder);
  if (!found) throw badFile(folder, 'has no folders of images and masks, as the training set has');
  const [images, masks] = found.map(filesUnder);
  notes.push(...skippedNotes([...images.others, ...masks.others]));
  if (images.images.length === 0) throw badFile(found[0], 'holds no images');
  const maskOf = new Map<string, string>();
  for (const path of masks.images) {
    const twin = maskOf.get(keyOf(found[1], path));
    if (twin) throw badFile(path, `is the mask of the same image as ${twin}: keep one`);
    maskOf.set(keyOf(found[1], path), path);
  }
  const paths = images.images.map((image) => {
    const mask = maskOf.get(keyOf(found[0], image));
    if (!mask) throw badFile(image, `has no mask, an image of the same name, in ${found[1]}`);
    return mask;
  });
  if ((options.model?.outputShape.length ?? 0) === 1 || !options.model) {
    throw badFile(found[1], 'holds masks, which need an ONNX model with an output for each pixel');
  }
  const labelShape = shape.slice(1);
  const pixels = shape[1] * shape[2];
  const labels = new Int32Array(paths.length * pixels);
  for (let start = 0; start < paths.length; start += DECODED_AT_ONCE) {
    const some = paths
      .slice(start, start + DECODED_AT_ONCE)
      .map((path) => decodeMask(sharp, path, shape, options.version2Rules));
    for (const [i, mask] of (await Promise.all(some)).entries()) labels.set(mask, (start + i) * pixels);
  }
  readMaskConventions(labels, options.classes ?? options.model.classes, notes);
  return {
    ...imageInput(sharp, images.images, shape, options.divideBy),
    count: paths.length,
    labels,
    labelShape,
    source: found[1],
  };
}
