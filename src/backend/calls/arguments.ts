/** Checks of the arguments that several collectives share. */

import type { After, Compression, Gate, Named, ReductionOptions, TypedArray } from '../api.js';
import { type Arithmetic, BIT_OPS, type ElementType, elementTypeOf, isFloat, NATIVE_OPS } from './element-types.js';

export const NO_OPTIONS: Readonly<Record<string, never>> = Object.freeze({});

const OPS: readonly unknown[] = ['average', ...NATIVE_OPS];
/** In the order of native/api/sealring.h. */
export const COMPRESSIONS: readonly Compression[] = ['none', 'fp16', 'bf16', 'int8'];

/** Refuses `name` and `after`. A blocking call cannot wait for a negotiation, and nothing could open its gate. */
export function checkBlocking({ name, after }: Named & { after?: After }): void {
  if (name !== undefined) {
    throw new TypeError('a Sync call takes no name, as it is matched by its order; use the asynchronous call');
  }
  if (after !== undefined) throw new TypeError('a Sync call cannot wait for `after`; use the asynchronous call');
}

function checkScale(scale: number, name: string): number {
  if (typeof scale !== 'number') throw new TypeError(`${name} must be a number, not ${typeof scale}`);
  if (!Number.isFinite(scale)) throw new RangeError(`${name} must be finite, not ${scale}`);
  return scale;
}

/** A reduction's options, checked and with their defaults. */
export function arithmeticOf(type: ElementType, options: ReductionOptions & { compression?: Compression }): Arithmetic {
  const { op = 'average', compression = 'none', prescale = 1, postscale = 1 } = options;
  if (op === 'adasum' || !OPS.includes(op))
    throw new RangeError(`op must be one of ${OPS.join(', ')} here, not ${String(op)}`);
  if ((BIT_OPS as readonly string[]).includes(op)) {
    if (isFloat(type) || type === 'uint8 (clamped)')
      throw new TypeError(`op ${op} is for plain integers, but data holds ${type}`);
    if (prescale !== 1 || postscale !== 1) throw new RangeError(`op ${op} takes no prescale or postscale`);
  }
  if (compression !== 'none') {
    if (!COMPRESSIONS.includes(compression)) {
      throw new RangeError(`compression must be one of ${COMPRESSIONS.join(', ')}, not ${String(compression)}`);
    }
    if (!isFloat(type)) throw new TypeError(`compression is for floats, but data holds ${type}`);
  }
  return { op, compression, prescale: checkScale(prescale, 'prescale'), postscale: checkScale(postscale, 'postscale') };
}

/** Gives `rank` back if it is one of `size` ranks. `name` is the argument's. */
export function checkRank(rank: number, name: string, size: number): number {
  if (typeof rank !== 'number') throw new TypeError(`${name} must be a rank's number, not ${typeof rank}`);
  if (!Number.isInteger(rank) || rank < 0 || rank >= size)
    throw new RangeError(`${name} must be a rank from 0 to ${size - 1}, not ${rank}`);
  return rank;
}

/** Gives `out` back if it has the type of `data`, and `length` if that is given. */
export function checkOut<T extends TypedArray>(out: T, data: T, length?: number): T {
  const [given, needed] = [elementTypeOf(out, 'out'), elementTypeOf(data, 'data')];
  if (given !== needed) throw new TypeError(`out must hold ${needed} as data does, not ${given}`);
  if (length !== undefined && out.length !== length)
    throw new RangeError(`out must have ${length} elements, not ${out.length}`);
  return out;
}

/**
 * `data`, or a copy of it if it overlaps `out`. Plans allow for one overlap: `data` may start at element `alias` of
 * `out`.
 */
export function apartFrom<T extends TypedArray>(out: T, data: T, alias?: number): T {
  if (out.buffer !== data.buffer) return data;
  const shift = data.byteOffset - out.byteOffset;
  const clear = shift >= out.byteLength || -shift >= data.byteLength || shift / data.BYTES_PER_ELEMENT === alias;
  // A Buffer's own slice() would not copy.
  return clear ? data : (Uint8Array.prototype.slice.call(data) as T);
}

/** The bits that a gate's flag must take. */
export function gateBits({ flag, value }: Gate): number {
  const type = elementTypeOf(flag, 'after.flag');
  if ((type !== 'float32' && type !== 'int32') || flag.length === 0 || typeof value !== 'number') {
    throw new TypeError(
      'after needs a Float32Array or Int32Array with one element as its flag, and a number as its value',
    );
  }
  return new Uint32Array((type === 'float32' ? Float32Array.of(value) : Int32Array.of(value)).buffer)[0];
}
