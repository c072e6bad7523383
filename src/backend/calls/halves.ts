/** 16-bit floats in JavaScript, for the few paths that do not pass through the native conversions. */

import type { HalfType } from '../api.js';

const FORMATS = { float16: { fraction: 10, bias: 15 }, bfloat16: { fraction: 7, bias: 127 } };
const tables: Partial<Record<HalfType, Float32Array>> = {};

function valueOfBits(bits: number, type: HalfType): number {
  const { fraction, bias } = FORMATS[type];
  const [exponent, digits] = [(bits & 0x7fff) >> fraction, (bits % 2 ** fraction) / 2 ** fraction];
  const sign = bits & 0x8000 ? -1 : 1;
  if (exponent > 2 * bias) return digits === 0 ? sign * Number.POSITIVE_INFINITY : Number.NaN;
  return sign * (exponent === 0 ? digits * 2 ** (1 - bias) : (1 + digits) * 2 ** (exponent - bias));
}

export function widenHalves(halves: Uint16Array, type: HalfType): Float32Array {
  tables[type] ??= Float32Array.from({ length: 2 ** 16 }, (_, bits) => valueOfBits(bits, type));
  const table = tables[type];
  const values = new Float32Array(halves.length);
  for (let i = 0; i < values.length; i++) values[i] = table[halves[i]];
  return values;
}

/** Rounds to nearest, ties to even. */
export function halfBits(value: number, type: HalfType): number {
  const { fraction, bias } = FORMATS[type];
  const infinity = (2 * bias + 1) << fraction;
  if (Number.isNaN(value)) return infinity | (1 << (fraction - 1));
  const magnitude = Math.abs(value);
  const exponent = Math.min(bias + 1, Math.max(1 - bias, Math.floor(Math.log2(magnitude))));
  // Adding 2^52 leaves no bits for a fraction, so the processor rounds for us.
  const digits = magnitude * 2 ** (fraction - exponent) + 2 ** 52 - 2 ** 52;
  const bits = Math.min(infinity, ((exponent + bias - 1) << fraction) + digits);
  return value < 0 || Object.is(value, -0) ? bits | 0x8000 : bits;
}
