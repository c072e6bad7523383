import type { Communicator } from '../backend/index.js';
import { optionCheck } from '../common/options.js';
import { checkInteger } from './checks.js';
import { permutation, seededRandom } from './random.js';

type Place = Pick<Communicator, 'rank' | 'size'>;

export interface ShardOptions {
  /** Shuffles first. Every rank must give the same seed and epoch. */
  seed?: number;
  /** Gives the shuffle a new order. */
  epoch?: number;
  /**
   * For a count that the ranks do not divide: `pad` (the default) repeats examples and `drop` leaves some out, so that
   * all ranks take as many steps; `keep` uses each example once, as evaluation needs.
   */
  remainder?: 'pad' | 'drop' | 'keep';
}

const checkOptions = optionCheck<ShardOptions>('shard', ['seed', 'epoch', 'remainder'], {
  aliases: { drop_last: 'remainder', drop_remainder: 'remainder' },
});

/** This rank's share of the indices 0 to `count - 1`: every `size`-th one. */
export function shardIndices(world: Place, count: number, options: ShardOptions = {}): Uint32Array {
  checkOptions(options);
  const { rank, size } = world;
  const { seed, epoch, remainder = 'pad' } = options;
  checkInteger(count, 'the number of examples', 0);
  const length = new Map([
    ['pad', Math.ceil(count / size)],
    ['drop', Math.floor(count / size)],
    ['keep', Math.max(0, Math.ceil((count - rank) / size))],
  ]).get(remainder);
  if (length === undefined) throw new RangeError(`remainder must be pad, drop or keep, got ${remainder}`);
  const order =
    seed === undefined && epoch === undefined
      ? undefined
      : permutation(count, seededRandom(checkInteger(seed ?? 0, 'seed', 0), checkInteger(epoch ?? 0, 'epoch', 0)));
  return Uint32Array.from({ length }, (_, i) => {
    const place = (rank + i * size) % count;
    return order ? order[place] : place;
  });
}

/** This rank's share of `examples`. */
export function shard<V>(world: Place, examples: ArrayLike<V>, options?: ShardOptions): V[] {
  return Array.from(shardIndices(world, examples.length, options), (index) => examples[index]);
}
