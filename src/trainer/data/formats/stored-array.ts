import { gunzipSync } from 'node:zlib';
import { halfToFloat, product } from '../../arrays.js';
import { badFile, readWhole, reasonOf } from '../../files.js';

/** An array from a file, in row-major order. Every type but bytes has become float32. */
export interface StoredArray {
  path: string;
  shape: number[];
  /** NumPy's code for the type in the file, such as `u1` or `f8`. */
  type: string;
  values: Uint8Array | Float32Array;
}

/** By NumPy's type codes, whose digit is the size in bytes. */
const ELEMENT_READERS = new Map<string, (view: DataView, at: number, littleEndian: boolean) => number>([
  ['b1', (view, at) => view.getUint8(at)],
  ['i1', (view, at) => view.getInt8(at)],
  ['i2', (view, at, little) => view.getInt16(at, little)],
  ['u2', (view, at, little) => view.getUint16(at, little)],
  ['i4', (view, at, little) => view.getInt32(at, little)],
  ['u4', (view, at, little) => view.getUint32(at, little)],
  ['i8', (view, at, little) => Number(view.getBigInt64(at, little))],
  ['u8', (view, at, little) => Number(view.getBigUint64(at, little))],
  ['f2', (view, at, little) => halfToFloat(view.getUint16(at, little))],
  ['f4', (view, at, little) => view.getFloat32(at, little)],
  ['f8', (view, at, little) => view.getFloat64(at, little)],
]);

/** Reads the elements that follow a header, which must fill `body` exactly. */
export function decodeElements(
  path: string,
  body: Buffer,
  { shape, type, littleEndian }: { shape: number[]; type: string; littleEndian: boolean },
): StoredArray {
  const read = ELEMENT_READERS.get(type);
  if (!read && type !== 'u1') {
    const remedy = type === 'O' ? 'pad the examples to one shape, and save them as numbers' : 'save numbers';
    throw badFile(path, `its elements are of type ${type}, which is not a real number: ${remedy}`);
  }
  const size = Number(type[1]);
  const expected = product(shape) * size;
  if (body.length !== expected) {
    const fault = body.length < expected ? 'is truncated' : 'is longer than its header says';
    throw badFile(path, `${fault}: shape [${shape}] needs ${expected} bytes of data, but there are ${body.length}`);
  }
  if (!read) return { path, shape, type, values: body };
  const view = new DataView(body.buffer, body.byteOffset, body.length);
  const values = new Float32Array(expected / size);
  for (let i = 0; i < values.length; i++) values[i] = read(view, i * size, littleEndian);
  return { path, shape, type, values };
}

/** The array whose axis `i` is `array`'s axis `axes[i]`. */
export function transpose<T extends Pick<StoredArray, 'shape' | 'values'>>(array: T, axes: number[]): T {
  const { shape, values } = array;
  const lengths = axes.map((axis) => shape[axis]);
  const strides = axes.map((axis) => product(shape.slice(axis + 1)));
  const moved = values instanceof Float32Array ? new Float32Array(values.length) : new Uint8Array(values.length);
  let next = 0;
  const copy = (axis: number, from: number): void => {
    for (let i = 0; i < lengths[axis]; i++) {
      if (axis === axes.length - 1) moved[next++] = values[from + i * strides[axis]];
      else copy(axis + 1, from + i * strides[axis]);
    }
  };
  copy(0, 0);
  return { ...array, shape: lengths, values: moved };
}

/** Goes by the content, since browsers unpack downloads and keep the name. */
export function readUnzipped(path: string): Buffer {
  const bytes = readWhole(path);
  if (bytes.length === 0) throw badFile(path, 'is empty');
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return gunzipSync(bytes);
  } catch (error) {
    const truncated = (error as NodeJS.ErrnoException).code === 'Z_BUF_ERROR';
    throw badFile(path, truncated ? 'is truncated: its gzip stream ends early' : `is damaged: ${reasonOf(error)}`);
  }
}
