import { badFile } from '../../files.js';
import { decodeElements, readUnzipped, type StoredArray } from './stored-array.js';

const TYPES = new Map([
  [0x08, 'u1'],
  [0x09, 'i1'],
  [0x0b, 'i2'],
  [0x0c, 'i4'],
  [0x0d, 'f4'],
  [0x0e, 'f8'],
]);

/** Reads MNIST's format: two zero bytes, a type, the number of dimensions, their lengths, then big-endian data. */
export function readIdx(path: string): StoredArray {
  const bytes = readUnzipped(path);
  if (bytes.length < 4) throw badFile(path, 'is truncated inside its IDX header');
  const type = TYPES.get(bytes[2]);
  const dimensions = bytes[3];
  if (bytes.readUInt16BE(0) !== 0 || !type || dimensions === 0) {
    throw badFile(path, `is not an IDX file: its magic number is 0x${bytes.toString('hex', 0, 4)}`);
  }
  const start = 4 + 4 * dimensions;
  if (bytes.length < start) throw badFile(path, 'is truncated inside its IDX header');
  const shape = Array.from({ length: dimensions }, (_, axis) => bytes.readUInt32BE(4 + 4 * axis));
  return decodeElements(path, bytes.subarray(start), { shape, type, littleEndian: false });
}
