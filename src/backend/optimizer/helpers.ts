import type { Communicator } from '../api.js';
import { SealringError } from '../errors.js';
import { checkInteger, typeOf } from './named-arrays.js';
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

/** This rank's share of the indices 0 to `count - 1`: every `size`-th one. */
export function shardIndices(world: Place, count: number, options: ShardOptions = {}): Uint32Array {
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

/** The mean of each metric over the ranks, weighted by `weight`, such as the number of examples that a rank saw. */
export async function averageMetrics<K extends string>(
  world: Communicator,
  metrics: Readonly<Record<K, number>>,
  { weight = 1 }: { weight?: number } = {},
): Promise<Record<K, number>> {
  if (!(weight >= 0 && weight < Infinity)) throw new RangeError(`weight must be 0 or more, got ${weight}`);
  const names = Object.keys(metrics) as K[];
  for (const name of names) {
    if (typeof metrics[name] === 'number') continue;
    throw new TypeError(`metric "${name}" must be a number, got ${typeOf(metrics[name])}`);
  }
  const reports = await world.allgatherObject({ weight, metrics: Object.entries<number>(metrics) });
  const listed = reports.map((report) => JSON.stringify(report.metrics.map(([name]) => name).sort()));
  const odd = listed.findIndex((list) => list !== listed[0]);
  if (odd >= 0) {
    const difference = `rank 0 has ${listed[0]}, rank ${odd} has ${listed[odd]}`;
    throw new SealringError('ERR_MISMATCH', `ranks disagree on the metrics: ${difference}`);
  }
  // A rank that saw no examples has means of 0 / 0, which must not spoil the others'.
  const counted = reports.filter((report) => report.weight > 0);
  const total = counted.reduce((sum, report) => sum + report.weight, 0);
  const sums = new Map<string, number>();
  for (const report of counted) {
    for (const [name, value] of report.metrics) sums.set(name, (sums.get(name) ?? 0) + report.weight * value);
  }
  return Object.fromEntries(names.map((name) => [name, (sums.get(name) ?? 0) / total])) as Record<K, number>;
}

/**
 * The learning rate by step: it starts at `rate`, which suits one rank, and rises evenly over `steps` steps
 * to `rate × size`, which suits the larger batch of all ranks.
 */
export function warmupLearningRate(world: Place, rate: number, steps: number): (step: number) => number {
  if (!(rate > 0)) throw new RangeError(`the learning rate must be above 0, got ${rate}`);
  if (!(steps >= 0)) throw new RangeError(`the warm-up must last 0 steps or more, got ${steps}`);
  return (step) => rate * (1 + (world.size - 1) * (step >= steps ? 1 : step / steps));
}
