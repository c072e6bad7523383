import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** IDX files in which an image's brightness gives its class. */
export function writeImages(folder: string, count: number): void {
  mkdirSync(folder);
  const labels = Array.from({ length: count }, (_, index) => index % 4);
  const idx = (dims: number[], values: number[]) =>
    Buffer.from([0, 0, 8, dims.length, ...dims.flatMap((size) => [0, 0, size >> 8, size & 255]), ...values]);
  const pixels = labels.flatMap((label) => Array.from({ length: 16 }, (_, pixel) => label * 70 + pixel));
  for (const part of ['train', 't10k']) {
    writeFileSync(join(folder, `${part}-images-idx3-ubyte`), idx([labels.length, 4, 4], pixels));
    writeFileSync(join(folder, `${part}-labels-idx1-ubyte`), idx([labels.length], labels));
  }
}
