import { loadBinding } from '../core/binding.js';
import { elementTypeOf } from './element-types.js';

function checkFloat32(array: Float32Array, name: string): void {
  const type = elementTypeOf(array, name);
  if (type !== 'float32') throw new TypeError(`${name} must hold float32, not ${type}`);
}

/**
 * Rounds `values` in place to what `compression: 'int8'` carries exactly: whole multiples of a scale, which every 256
 * elements from the start of the array share, and which is 1/127 of the largest of them. NaN and infinities stay.
 *
 * With `remainder`, this is one step of error feedback: `remainder` is first added to `values`, and then holds what
 * the rounding took away, or 0 where a value is not finite. Start with zeros, and pass the same array every time.
 */
export function roundToInt8(values: Float32Array, remainder?: Float32Array): void {
  checkFloat32(values, 'values');
  if (remainder !== undefined) {
    checkFloat32(remainder, 'remainder');
    if (remainder.length !== values.length) {
      throw new RangeError(`remainder must have ${values.length} elements as values has, not ${remainder.length}`);
    }
    if (remainder.buffer === values.buffer && Math.abs(remainder.byteOffset - values.byteOffset) < values.byteLength) {
      throw new RangeError('remainder must not overlap values');
    }
  }
  loadBinding().roundToInt8(values, remainder);
}
