import type { Gate } from '../../backend/index.js';
import type { Bucket } from '../buckets.js';
import type { FloatArray } from '../named-arrays.js';
import type { GradientOptions } from '../options.js';
import type { Sender, Stages } from '../sender.js';
import type { SlowLinkState } from '../slow-link-state.js';

/**
 * A way to reduce the buckets over all ranks, in place. An exchange is `add` for every bucket in order, then `finish`.
 * Every rank must end with the same bits.
 */
export interface Compressor {
  /** Whether a bucket can leave with no help from JavaScript. Only then is `add` given a gate. */
  readonly overlaps: boolean;
  /** Takes a bucket that is full, or that will be when `after` opens. */
  add(bucket: Bucket<FloatArray>, after?: Gate): void;
  /** Ends the exchange, and combines the ranks' `flags` (see ../flags.ts). */
  finish(flags: Uint8Array): Stages;
}

export interface CompressorContext {
  readonly sender: Sender;
  /** How many hosts the ranks are on. */
  readonly hosts: number;
  readonly buckets: readonly Bucket<FloatArray>[];
  /** The buckets' views, in the order of their flags. */
  readonly gradients: ReadonlyMap<string, FloatArray>;
  readonly shapes: ReadonlyMap<string, readonly number[]>;
  readonly options: GradientOptions;
  readonly state: SlowLinkState;
}
