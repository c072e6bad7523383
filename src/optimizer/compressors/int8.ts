import { type Gate, type Routine, routines } from '../../backend/index.js';
import type { Bucket } from '../buckets.js';
import { type FloatArray, viewsOf } from '../named-arrays.js';
import type { Stages } from '../sender.js';
import { adopt } from '../slow-link-state.js';
import type { Compressor, CompressorContext } from './compressor.js';
import { Plain } from './plain.js';

/**
 * 8-bit gradients with error feedback. A rank rounds its bucket as the backend would, and adds what it rounded away to
 * its next one. The backend's rounding of partial sums is to the nearest value, and is not carried.
 */
export class Int8 implements Compressor {
  readonly overlaps = true;
  private readonly plain: Plain;
  private readonly roundings = new Map<Bucket<FloatArray>, Routine>();

  constructor(context: CompressorContext) {
    this.plain = new Plain(context, 'int8');
    const { own } = context.state;
    for (const bucket of context.buckets) {
      if (!(bucket.data instanceof Float32Array)) continue;
      const { data, views } = viewsOf(bucket.views.map(({ length }) => length));
      // The state is kept for each parameter, so that it stays valid if the buckets are cut differently later.
      for (const [i, name] of bucket.names.entries()) {
        views[i].set(adopt(own, `error.${name}`, views[i]));
        own.set(`error.${name}`, views[i]);
      }
      // On one host the backend rounds nothing, so there is no error to carry.
      if (context.hosts > 1) this.roundings.set(bucket, routines.roundToInt8(bucket.data, data));
    }
  }

  add(bucket: Bucket<FloatArray>, after?: Gate): void {
    const rounding = this.roundings.get(bucket);
    if (!after) rounding?.run();
    this.plain.add(bucket, after && rounding ? [after, rounding] : after);
  }

  finish(flags: Uint8Array): Stages {
    return this.plain.finish(flags);
  }
}
