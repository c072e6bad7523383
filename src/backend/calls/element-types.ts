/** Element types, and the type in which each is reduced. */

import type { Compression, HalfType, TypedArray } from '../api.js';

/** In the order of `Type` in native/reduce/types.h. */
export const ELEMENT_TYPES = [
  'int8',
  'uint8',
  'uint8 (clamped)',
  'int16',
  'uint16',
  'int32',
  'uint32',
  'int64',
  'uint64',
  'float32',
  'float64',
  'float16',
  'bfloat16',
  'int128',
] as const;
/** Bitwise and logical and, or and xor, under MPI's names. */
export const BIT_OPS = ['band', 'bor', 'bxor', 'land', 'lor', 'lxor'] as const;
export const NATIVE_OPS = ['sum', 'min', 'max', 'product', ...BIT_OPS] as const;

export type ElementType = (typeof ELEMENT_TYPES)[number];
export type NativeOp = (typeof NATIVE_OPS)[number];

type ArrayClass = new (length: number) => TypedArray;

const TYPES: Record<ElementType, { bytes: number; array?: ArrayClass; wide: ElementType }> = {
  int8: { bytes: 1, array: Int8Array, wide: 'int32' },
  uint8: { bytes: 1, array: Uint8Array, wide: 'int32' },
  'uint8 (clamped)': { bytes: 1, array: Uint8ClampedArray, wide: 'float64' },
  int16: { bytes: 2, array: Int16Array, wide: 'int32' },
  uint16: { bytes: 2, array: Uint16Array, wide: 'int32' },
  int32: { bytes: 4, array: Int32Array, wide: 'int64' },
  uint32: { bytes: 4, array: Uint32Array, wide: 'int64' },
  int64: { bytes: 8, array: BigInt64Array, wide: 'int128' },
  uint64: { bytes: 8, array: BigUint64Array, wide: 'int128' },
  float32: { bytes: 4, array: Float32Array, wide: 'float32' },
  float64: { bytes: 8, array: Float64Array, wide: 'float64' },
  float16: { bytes: 2, wide: 'float32' },
  bfloat16: { bytes: 2, wide: 'float32' },
  int128: { bytes: 16, wide: 'int128' },
};

// By tag rather than by class, so that a Buffer, a subclass and an array of another realm are all recognised.
const TYPE_OF_TAG = new Map<unknown, ElementType>([
  ...ELEMENT_TYPES.flatMap((type): [string, ElementType][] =>
    TYPES[type].array ? [[TYPES[type].array.name, type]] : [],
  ),
  ['Float16Array', 'float16'],
]);

export const bytesOf = (type: ElementType): number => TYPES[type].bytes;
export const isFloat = (type: ElementType): boolean => type.includes('float');

/** What a typed array holds. Throws for anything else, calling it `name`. */
export function elementTypeOf(data: unknown, name: string, dtype?: HalfType): ElementType {
  const type = ArrayBuffer.isView(data) ? TYPE_OF_TAG.get((data as TypedArray)[Symbol.toStringTag]) : undefined;
  if (!type)
    throw new TypeError(`${name} must be a typed array, not ${Object.prototype.toString.call(data).slice(8, -1)}`);
  if (dtype === undefined || (dtype === type && type === 'float16')) return type;
  if (dtype !== 'float16' && dtype !== 'bfloat16')
    throw new RangeError(`dtype must be float16 or bfloat16, not ${String(dtype)}`);
  if (type !== 'uint16') throw new TypeError(`dtype says what a Uint16Array holds, but ${name} holds ${type}`);
  return dtype;
}

/** Zeros. Floats of 16 bits come as their bits, in a `Uint16Array`. */
export function newArray(type: ElementType, length: number): TypedArray {
  return new (TYPES[type].array ?? Uint16Array)(length);
}

/** Zeros, of the same class as `data`. */
export function newArrayLike<T extends TypedArray>(data: T, length: number): T {
  return (Buffer.isBuffer(data) ? Buffer.alloc(length) : new (data.constructor as ArrayClass)(length)) as T;
}

/** How a reduction combines and scales. */
export interface Arithmetic {
  readonly op: NativeOp | 'average';
  readonly compression: Compression;
  readonly prescale: number;
  readonly postscale: number;
}

export interface NativeArithmetic {
  readonly working: ElementType;
  readonly wire: ElementType;
  readonly op: NativeOp;
  readonly prescale: number;
  readonly divisor: number;
  readonly postscale: number;
}

const WIRE_TYPES = { fp16: 'float16', bf16: 'bfloat16', int8: 'int8' } as const;

/** `mayNarrow` is false where no frame leaves the host, so that compression would only lose digits. */
export function nativeArithmetic(
  type: ElementType,
  arithmetic: Arithmetic | undefined,
  ranks: number,
  mayNarrow: boolean,
): NativeArithmetic {
  if (!arithmetic) return { working: type, wire: type, op: 'sum', prescale: 1, divisor: 1, postscale: 1 };
  const { op, compression, prescale, postscale } = arithmetic;
  const scaling = {
    op: op === 'average' ? 'sum' : op,
    prescale,
    divisor: op === 'average' ? ranks : 1,
    postscale,
  } as const;
  if (compression !== 'none' && mayNarrow) {
    // Partial sums cross the wire as float16, whose largest value is 65,504. To stay below it, an average is first
    // divided by a power of two, which loses nothing.
    const headroom = compression === 'fp16' ? 2 ** Math.ceil(Math.log2(scaling.divisor)) : 1;
    const wire = WIRE_TYPES[compression];
    return { ...scaling, working: 'float32', wire, prescale: prescale / headroom, postscale: postscale * headroom };
  }
  // An integer sum wraps, as typed arrays do. A sum that is then divided or scaled must not wrap.
  const scaled = op === 'average' || prescale !== 1 || postscale !== 1;
  const working = scaled || isFloat(type) || type === 'uint8 (clamped)' ? TYPES[type].wide : type;
  return { ...scaling, working, wire: working };
}
