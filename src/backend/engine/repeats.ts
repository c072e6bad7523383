/** Recognises an allreduce that was made before, so that it skips all checks and builds nothing. */

import type { After, AllreduceOptions, Named, TypedArray } from '../api.js';
import type { CallSpec } from '../calls/spec.js';
import type { Repeat } from './lane.js';

type Options = AllreduceOptions<TypedArray> & Named & { after?: After };

interface Known extends Repeat, Omit<AllreduceOptions<TypedArray>, 'out'> {
  readonly tag: string;
  /** The options' keys, which passed the check. Another key could be a misspelt one. */
  readonly keys: readonly string[];
}

const MOST_LENGTHS = 1024;
const MOST_OF_ONE_LENGTH = 8;

export class Repeats {
  private readonly byLength = new Map<number, Known[]>();

  /** One plain function without helpers, because a script's first thousands of calls run in the interpreter. */
  find(data: TypedArray, options: Options): Repeat | undefined {
    const candidates = this.byLength.get(data?.length);
    if (candidates === undefined || typeof options !== 'object' || options === null) return undefined;
    if (options.name !== undefined || options.after !== undefined) return undefined;
    const tag = data[Symbol.toStringTag];
    const out = options.out;
    if (out !== undefined) {
      if (out?.[Symbol.toStringTag] !== tag || out.length !== data.length || out.buffer === data.buffer)
        return undefined;
    }
    for (let index = 0; index < candidates.length; index++) {
      const known = candidates[index];
      if (known.tag !== tag || known.op !== options.op || known.algorithm !== options.algorithm) continue;
      if (known.dtype !== options.dtype || known.compression !== options.compression) continue;
      if (known.prescale !== options.prescale || known.postscale !== options.postscale) continue;
      let position = 0;
      let sameKeys = true;
      for (const key in options) {
        if (known.keys[position] === key) position++;
        else if (options[key as keyof Options] !== undefined) sameKeys = false;
      }
      if (sameKeys) return known;
    }
    return undefined;
  }

  /** Notes a call of one transfer whose arguments have passed all checks. */
  add(data: TypedArray, options: Options, spec: CallSpec): void {
    if (this.find(data, options)) return;
    if (this.byLength.size >= MOST_LENGTHS) this.byLength.clear();
    const { op, algorithm, dtype, compression, prescale, postscale } = options;
    const tag = data[Symbol.toStringTag];
    const keys = Object.keys(options).filter((key) => options[key as keyof Options] !== undefined);
    const known = {
      spec,
      recipe: 0,
      generation: -1,
      tag,
      keys,
      op,
      algorithm,
      dtype,
      compression,
      prescale,
      postscale,
    };
    this.byLength.set(data.length, [known, ...(this.byLength.get(data.length) ?? []).slice(0, MOST_OF_ONE_LENGTH - 1)]);
  }
}
