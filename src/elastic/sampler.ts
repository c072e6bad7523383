import type { Communicator } from '../backend/index.js';
import { optionCheck } from '../common/options.js';
import { checkInteger } from '../optimizer/checks.js';
import { permutation, seededRandom } from '../optimizer/index.js';

type Place = Pick<Communicator, 'rank' | 'size'>;

export interface ElasticSamplerOptions {
  /** With the epoch, it decides the order. The default is 0. */
  seed?: number;
  /** False gives the examples in their own order. */
  shuffle?: boolean;
}

interface Progress {
  count: number;
  seed: number;
  epoch: number;
  position: number;
}

const checkOptions = optionCheck<ElasticSamplerOptions>('ElasticSampler', ['seed', 'shuffle']);

/**
 * Deals out the indices 0 to `count - 1`, each once an epoch, to however many ranks there are. All ranks walk through
 * one order together, so the whole of its progress is an epoch and a position. Put it in the `ElasticState`.
 */
export class ElasticSampler {
  private progress: Progress;
  private readonly shuffle: boolean;
  private shuffled: { seed: number; epoch: number; order: Uint32Array } | undefined;

  constructor(count: number, options: ElasticSamplerOptions = {}) {
    checkOptions(options);
    checkInteger(count, 'the number of examples', 1);
    if (count >= 2 ** 32) throw new RangeError(`the number of examples must be below 2^32, got ${count}`);
    this.shuffle = options.shuffle ?? true;
    if (typeof this.shuffle !== 'boolean') throw new TypeError(`shuffle must be true or false, got ${this.shuffle}`);
    this.progress = { count, seed: checkInteger(options.seed ?? 0, 'seed', 0), epoch: 0, position: 0 };
  }

  /** The number of epochs that have been dealt out whole. */
  get epoch(): number {
    return this.progress.epoch;
  }

  /** How many examples of this epoch have been dealt out, to all ranks together. */
  get position(): number {
    return this.progress.position;
  }

  /**
   * This rank's next `batchSize` indices. Every rank must ask for as many. The last batch of an epoch may have fewer,
   * or none on some ranks, and raises `epoch`.
   */
  take(world: Place, batchSize: number): Uint32Array {
    return this.takeShare(world, checkInteger(batchSize, 'batchSize', 1) * checkPlace(world).size);
  }

  /** Like `take`, for a batch of `totalBatchSize` over all ranks, which then does not depend on their number. */
  takeShare(world: Place, totalBatchSize: number): Uint32Array {
    const { rank, size } = checkPlace(world);
    const { count, epoch, position } = this.progress;
    const total = Math.min(checkInteger(totalBatchSize, 'totalBatchSize', 1), count - position);
    const startOf = (of: number): number => position + of * Math.floor(total / size) + Math.min(of, total % size);
    const indices = this.between(startOf(rank), startOf(rank + 1));
    const isLast = position + total === count;
    this.progress = { ...this.progress, epoch: isLast ? epoch + 1 : epoch, position: isLast ? 0 : position + total };
    return indices;
  }

  /** Plain numbers, for a commit or a checkpoint. */
  saveState(): Progress {
    return { ...this.progress };
  }

  /** Goes on from what `saveState` gave. */
  loadState({ count, seed, epoch, position }: Progress): void {
    if (count !== this.progress.count) {
      throw new RangeError(`this sampler has ${this.progress.count} examples, but the one that was saved had ${count}`);
    }
    for (const [name, value] of Object.entries({ seed, epoch, position })) checkInteger(value, name, 0);
    if (position >= count) throw new RangeError(`position must be below ${count}, got ${position}`);
    this.progress = { count, seed, epoch, position };
  }

  private between(start: number, end: number): Uint32Array {
    if (!this.shuffle) return Uint32Array.from({ length: end - start }, (_, i) => start + i);
    const { count, seed, epoch } = this.progress;
    if (this.shuffled?.epoch !== epoch || this.shuffled.seed !== seed) {
      this.shuffled = { seed, epoch, order: permutation(count, seededRandom(seed, epoch)) };
    }
    return this.shuffled.order.slice(start, end);
  }
}

function checkPlace(world: Place): Place {
  if (Number.isInteger(world?.rank) && Number.isInteger(world.size)) return world;
  throw new TypeError('the first argument must be the world that runElastic gave to the function');
}
