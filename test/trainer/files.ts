import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { zipSync } from 'fflate';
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

type Values = Uint8Array | Int32Array | BigInt64Array | Float32Array;
const DESCRIPTIONS = { Uint8Array: '|u1', Int32Array: '<i4', BigInt64Array: '<i8', Float32Array: '<f4' };

export function npy(shape: number[], values: Values): Buffer {
  const descr = DESCRIPTIONS[values[Symbol.toStringTag]];
  const header = `{'descr': '${descr}', 'fortran_order': False, 'shape': (${shape},), }`.padEnd(117);
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\0\x76\0${header}\n`, 'latin1'), new Uint8Array(values.buffer)]);
}

/** A .npy file of the given type, whose value at each flat index is `valueAt` of it. */
export function npyOf(type: 'u1' | 'i8' | 'f4', shape: number[], valueAt: (index: number) => number): Buffer {
  const values = Array.from({ length: shape.reduce((a, b) => a * b) }, (_, i) => valueAt(i));
  if (type === 'i8') return npy(shape, BigInt64Array.from(values, BigInt));
  return npy(shape, type === 'u1' ? Uint8Array.from(values) : Float32Array.from(values));
}

export function npz(arrays: Record<string, Buffer>): Uint8Array {
  return zipSync(Object.fromEntries(Object.entries(arrays).map(([name, bytes]) => [`${name}.npy`, bytes])));
}

/** The files of a task that an older checkpoint was trained on: 40 examples of 16 values from 0 to 255, in two classes. */
export function brightnessFiles(type: 'u1' | 'i8', shape: number[]): Record<string, Buffer> {
  return {
    'x.npy': npyOf(type, [40, ...shape], (i) => 155 * ((i >> 4) % 2) + ((i * 37) % 101)),
    'y.npy': npyOf(type, [40], (i) => i % 2),
  };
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
