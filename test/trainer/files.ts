import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';
import { seededRandom } from '../../src/optimizer/random.js';

/** Call at the top of a test file. Returns a maker of folders with the given files, all removed at the end. */
export function scratchFolders(): (files?: Record<string, Uint8Array | string>) => string {
  const root = mkdtempSync(join(tmpdir(), 'sealring-trainer-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return (files = {}) => {
    const folder = mkdtempSync(join(root, 'case-'));
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), content);
    }
    return folder;
  };
}

export function idx(shape: number[], values: ArrayLike<number>): Buffer {
  const header = Buffer.alloc(4 + 4 * shape.length);
  header.set([0, 0, 8, shape.length]);
  for (const [axis, length] of shape.entries()) header.writeUInt32BE(length, 4 + 4 * axis);
  return Buffer.concat([header, Uint8Array.from(values)]);
}

export function npy(shape: number[], values: Uint8Array | Float32Array): Buffer {
  const descr = values instanceof Float32Array ? '<f4' : '|u1';
  const header = `{'descr': '${descr}', 'fortran_order': False, 'shape': (${shape},), }`.padEnd(117);
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\0\x76\0${header}\n`, 'latin1'), new Uint8Array(values.buffer)]);
}

/** IDX files of noisy 8 × 8 images whose class is their pattern: rows, columns or a chequerboard. */
export function patternFiles(training: number, test: number): Record<string, Buffer> {
  const random = seededRandom(1);
  const files = (prefix: string, count: number): Record<string, Buffer> => {
    const labels = Array.from({ length: count }, () => Math.floor(3 * random()));
    const pixels = labels.flatMap((label) =>
      Array.from({ length: 64 }, (_, i) => 100 * ([i >> 3, i, i + (i >> 3)][label] % 2) + 150 * random()),
    );
    return {
      [`${prefix}-images-idx3-ubyte`]: idx([count, 8, 8], pixels),
      [`${prefix}-labels-idx1-ubyte`]: idx([count], labels),
    };
  };
  return { ...files('train', training), ...files('t10k', test) };
}
