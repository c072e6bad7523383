import { typeOf } from './checks.js';
import { cut, type FloatArray, zerosLike } from './named-arrays.js';

/** Gradients that travel in one allreduce. */
export interface Bucket<T extends FloatArray = Float32Array> {
  readonly data: T;
  /** In the order of the backward pass. */
  readonly names: readonly string[];
  /** Each name's part of `data`. */
  readonly views: readonly T[];
}

const LAST_BUCKET_BYTES = 1 << 20;

/**
 * Cuts parameters, given in the order of the forward pass, into buckets in the order of the backward pass. No
 * computation overlaps the sending of the last bucket, so that one is small. Each earlier one may be twice as large as
 * the next.
 */
export function makeBuckets<T extends FloatArray>(parameters: [string, T][], maxBytes: number): Bucket<T>[] {
  const contents: [string, T][][] = [];
  let room = 0;
  let type = '';
  for (const entry of parameters) {
    const array = entry[1];
    if (typeOf(array) !== type || array.byteLength > room) {
      room = Math.min(maxBytes, LAST_BUCKET_BYTES * 2 ** contents.length);
      type = typeOf(array);
      contents.push([]);
    }
    contents[contents.length - 1].push(entry);
    room -= array.byteLength;
  }
  return contents.reverse().map((entries) => allocate(entries.reverse()));
}

function allocate<T extends FloatArray>(entries: [string, T][]): Bucket<T> {
  const length = entries.reduce((sum, [, array]) => sum + array.length, 0);
  const data = zerosLike(entries[0][1], length);
  const views = cut(
    data,
    entries.map(([, array]) => array.length),
  );
  return { data, views, names: entries.map(([name]) => name) };
}
