/** Finds and decodes image files. */
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import type { Sharp, default as sharpModule } from 'sharp';
import { SealringError } from '../../../backend/index.js';
import { product } from '../../arrays.js';
import { badFile, reasonOf } from '../../files.js';
import type { Input } from '../dataset.js';
import { findOtherFormat } from '../formats/other-formats.js';
import { transpose } from '../formats/stored-array.js';
import { listWhole } from '../listing.js';
import { checkPngChunks } from './png-checksums.js';

export const IMAGE = /\.(jpe?g|jpe|jfif|png|webp|gif|tiff?|avif)$/i;
/** Decoded images are kept up to this many bytes per set. */
const CACHE_BYTES = 512 << 20;

export type ImageShape = readonly [channels: number, height: number, width: number];
export type Decoder = typeof sharpModule;

export async function loadDecoder(): Promise<Decoder> {
  try {
    return (await import('sharp')).default;
  } catch (cause) {
    throw new SealringError('ERR_CONFIG', 'folders of images need the sharp package: npm install sharp', { cause });
  }
}

/** The images in a folder and in those below it, and the other files there. */
export function filesUnder(root: string): { images: string[]; others: string[] } {
  const [images, others]: string[][] = [[], []];
  const visit = (folder: string, ancestors: string[]): void => {
    const real = realpathSync(folder);
    if (ancestors.includes(real)) return;
    const { files, folders } = listWhole(folder);
    for (const name of files) (IMAGE.test(name) ? images : others).push(join(folder, name));
    for (const name of folders) visit(join(folder, name), [...ancestors, real]);
  };
  visit(root, []);
  return { images, others };
}

export function skippedNotes(paths: readonly string[]): string[] {
  if (paths.length === 0) return [];
  const known = findOtherFormat(paths);
  const example = known && !/\.(txt|json)$/i.test(known.path) ? `${known.path}, which ${known.cause}` : paths[0];
  return [`skipped ${paths.length} file(s) that are not JPEG, PNG, WebP, GIF, TIFF or AVIF, such as ${example}`];
}

export function imageInput(
  sharp: Decoder,
  paths: readonly string[],
  shape: ImageShape,
  divisor?: number,
  { keeps = true } = {},
): Input {
  const cache = new Map<number, Uint8Array>();
  const read = async (index: number): Promise<Uint8Array> => {
    const pixels = cache.get(index) ?? (await decodeImage(sharp, paths[index], shape));
    if (keeps && (cache.size + 1) * product(shape) <= CACHE_BYTES) cache.set(index, pixels);
    return pixels;
  };
  return { shape, divisor, read, fileOf: (index) => paths[index] };
}

/** The work starts at once on libuv's threads, and so goes on while a training step blocks JavaScript. */
async function decode(
  sharp: Decoder,
  path: string,
  depths: string[],
  pixelsOf: (image: Sharp) => Sharp,
): Promise<Buffer> {
  const image = sharp(path, { failOn: 'error', autoOrient: true });
  const [{ depth, format }, pixels] = await Promise.all([
    image.metadata(),
    pixelsOf(image).raw({ depth: 'uchar' }).toBuffer(),
  ]).catch((error) =>
    Promise.reject(badFile(path, `cannot be decoded as an image: ${reasonOf(error).split('\n')[0]}`)),
  );
  if (format === 'png') await checkPngChunks(path);
  if (depths.includes(depth)) return pixels;
  // No file says which float or 32-bit value is white, and sharp would clip them to 0 to 255.
  const wanted = depths.length > 1 ? '8 or 16 bits without a sign' : '8 bits';
  throw badFile(path, `has pixels of type ${depth}: save the images with ${wanted}, or as arrays with numpy.savez`);
}

async function decodeImage(sharp: Decoder, path: string, [channels, height, width]: ImageShape): Promise<Uint8Array> {
  const values = await decode(sharp, path, ['uchar', 'ushort'], (image) =>
    image
      .resize(width, height, { fit: 'cover' })
      .flatten({ background: 'white' })
      .toColourspace(channels === 1 ? 'b-w' : 'srgb'),
  );
  return transpose({ shape: [height, width, channels], values }, [2, 0, 1]).values;
}

/**
 * The class of each pixel, cropped as `decodeImage` crops. Pixels are picked and not blended, because the mean of two
 * classes is not a class.
 */
export async function decodeMask(
  sharp: Decoder,
  path: string,
  [, height, width]: ImageShape,
  fastShrinkOnLoad = false,
): Promise<Uint8Array> {
  if (!/\.(png|tiff?|gif|webp)$/i.test(path))
    throw badFile(path, 'is a mask in a format that blurs classes: save it as PNG');
  // With `fastShrinkOnLoad`, the WebP decoder shrinks an image by blending before any pixel is picked.
  const picking = { fit: 'cover', kernel: 'nearest', fastShrinkOnLoad } as const;
  const colours = await decode(sharp, path, ['uchar'], (image) =>
    image.resize(width, height, picking).removeAlpha().toColourspace('srgb'),
  );
  return Uint8Array.from({ length: height * width }, (_, i) => {
    if (colours[3 * i] === colours[3 * i + 1] && colours[3 * i] === colours[3 * i + 2]) return colours[3 * i];
    throw badFile(
      path,
      'is a mask in colour or with a palette: save it in grey, with the class as the value of a pixel',
    );
  });
}
