import { typeOf } from './checks.js';

export type FloatArray = Float32Array | Float64Array;

/** Values by name, in a `Map` or a plain object. */
export type ByName<V> = ReadonlyMap<string, V> | Readonly<Record<string, V>>;

export function entriesOf<V>(values: ByName<V>, what: string): [string, V][] {
  if (values instanceof Map) return [...values];
  if (typeof values !== 'object' || values === null || ArrayBuffer.isView(values) || Array.isArray(values)) {
    throw new TypeError(`${what} must be a Map or an object that holds typed arrays by name, got ${typeOf(values)}`);
  }
  return Object.entries(values);
}

export function isFloatArray(value: unknown): value is FloatArray {
  return value instanceof Float32Array || value instanceof Float64Array;
}

export function zerosLike<T extends FloatArray>(array: T, length: number = array.length): T {
  return (array instanceof Float64Array ? new Float64Array(length) : new Float32Array(length)) as T;
}

export function scale(array: FloatArray, factor: number): void {
  for (let i = 0; i < array.length; i++) array[i] *= factor;
}

/** One array, and views of these lengths that cut it up. */
export function viewsOf(lengths: readonly number[]): { data: Float32Array; views: Float32Array[] } {
  const data = new Float32Array(lengths.reduce((sum, length) => sum + length, 0));
  return { data, views: cut(data, lengths) };
}

export function cut<T extends FloatArray>(data: T, lengths: readonly number[]): T[] {
  let end = 0;
  return lengths.map((length) => {
    end += length;
    return data.subarray(end - length, end) as T;
  });
}
