import type { Communicator, Gate } from '../backend/index.js';
import type { Compressor, CompressorContext } from './compressors/compressor.js';
import { Int8 } from './compressors/int8.js';
import { Plain } from './compressors/plain.js';
import { PowerSgd } from './compressors/powersgd.js';
import type { Stages } from './sender.js';
import { SlowLinkAdvice } from './slow-link-advice.js';

function makeCompressor(context: CompressorContext): Compressor {
  const { compression } = context.options;
  if (compression === 'powersgd') return new PowerSgd(context);
  return compression === 'int8' ? new Int8(context) : new Plain(context, compression);
}

/** Reduces the buckets, in their order, through the compressor that the options choose. */
export class Exchange {
  /** The number of buckets that the compressor has been given since the last `finish`. */
  sent = 0;
  private readonly compressor: Compressor;
  private readonly advice: SlowLinkAdvice;

  constructor(
    world: Communicator,
    private readonly context: CompressorContext,
  ) {
    this.compressor = makeCompressor(context);
    this.advice = new SlowLinkAdvice(world, context.options);
  }

  get overlaps(): boolean {
    return this.compressor.overlaps;
  }

  sendNext(after?: Gate): void {
    this.compressor.add(this.context.buckets[this.sent++], after);
  }

  /** Sends the buckets that have not left, and waits for all. */
  *finish(flags: Uint8Array): Stages {
    while (this.sent < this.context.buckets.length) this.sendNext();
    this.advice.vote(flags);
    yield* this.compressor.finish(flags);
    this.advice.count(flags, this.context.sender.waitedSeconds);
    this.sent = 0;
  }
}
