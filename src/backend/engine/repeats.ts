/** Recognises a call that was made before, so that it skips all checks and builds nothing. */

import type { After, Named, ReductionOptions, TypedArray } from '../api.js';
import type { Transfer } from '../calls/transfer.js';
import type { Repeat } from './lane.js';

/** The options that decide a call's recipe. */
interface Deciding extends ReductionOptions {
  readonly algorithm?: string;
  readonly compression?: string;
  readonly root?: number;
}

/** The options of any collective of arrays. */
export interface RepeatOptions extends Deciding, Named {
  readonly out?: TypedArray;
  readonly after?: After;
  readonly splits?: unknown;
}

interface Known extends Repeat, Deciding {
  readonly tag: string;
  readonly outLength: number | undefined;
  /** The options' keys, which passed the check. Another key could be a misspelt one. */
  readonly keys: readonly string[];
}

const MOST_LENGTHS = 1024;
const MOST_OF_ONE_LENGTH = 8;

/** The repeats of one collective. */
export class Repeats {
  private readonly byLength = new Map<number, Known[]>();

  /** One plain function without helpers, because a script's first thousands of calls run in the interpreter. */
  find(data: TypedArray, options: RepeatOptions): Repeat | undefined {
    const candidates = this.byLength.get(data?.length);
    if (candidates === undefined || typeof options !== 'object' || options === null) return undefined;
    if (options.name !== undefined || options.after !== undefined || options.splits !== undefined) return undefined;
    const tag = data[Symbol.toStringTag];
    const out = options.out;
    if (out !== undefined && (out?.[Symbol.toStringTag] !== tag || out.buffer === data.buffer)) return undefined;
    for (let index = 0; index < candidates.length; index++) {
      const known = candidates[index];
      if (known.tag !== tag || known.op !== options.op || known.algorithm !== options.algorithm) continue;
      if (known.outLength !== out?.length || known.root !== options.root) continue;
      if (known.dtype !== options.dtype || known.compression !== options.compression) continue;
      if (known.prescale !== options.prescale || known.postscale !== options.postscale) continue;
      let position = 0;
      let sameKeys = true;
      for (const key in options) {
        if (known.keys[position] === key) position++;
        else if (options[key as keyof RepeatOptions] !== undefined) sameKeys = false;
      }
      if (sameKeys) return known;
    }
    return undefined;
  }

  /** Notes a call whose arguments have passed all checks, if it is one transfer between the caller's own arrays. */
  add(data: TypedArray, options: RepeatOptions, transfer: Transfer<unknown>): void {
    const { op, algorithm, root, dtype, compression, prescale, postscale, out } = options;
    if (transfer.next || transfer.input !== data || transfer.output !== (out ?? data)) return;
    if (options.name !== undefined || options.after !== undefined || options.splits !== undefined) return;
    if (out?.buffer === data.buffer || this.find(data, options)) return;
    if (this.byLength.size >= MOST_LENGTHS) this.byLength.clear();
    const known: Known = {
      spec: transfer.spec,
      recipe: 0,
      generation: -1,
      tag: data[Symbol.toStringTag],
      outLength: out?.length,
      keys: Object.keys(options).filter((key) => options[key as keyof RepeatOptions] !== undefined),
      op,
      algorithm,
      root,
      dtype,
      compression,
      prescale,
      postscale,
    };
    this.byLength.set(data.length, [known, ...(this.byLength.get(data.length) ?? []).slice(0, MOST_OF_ONE_LENGTH - 1)]);
  }
}
