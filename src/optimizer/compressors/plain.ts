import type { After, Compression } from '../../backend/index.js';
import type { Bucket } from '../buckets.js';
import type { FloatArray } from '../named-arrays.js';
import type { Stages } from '../sender.js';
import type { Compressor, CompressorContext } from './compressor.js';

/** One allreduce for each bucket, in a number format of the backend's. It remembers nothing. */
export class Plain implements Compressor {
  readonly overlaps = true;

  constructor(
    private readonly context: CompressorContext,
    private readonly format?: Compression,
  ) {}

  add({ data, views }: Bucket<FloatArray>, after?: After): void {
    const { op, algorithm } = this.context.options;
    const compression = data instanceof Float32Array ? this.format : undefined;
    for (const part of op === 'adasum' ? views : [data]) {
      this.context.sender.allreduce(part, { op, algorithm, compression }, after);
    }
  }

  *finish(flags: Uint8Array): Stages {
    this.context.sender.allreduce(flags, { op: 'max' });
    yield;
  }
}
