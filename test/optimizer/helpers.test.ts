import { expect, test } from 'vitest';
import { makeBuckets } from '../../src/optimizer/buckets.js';
import { permutation, seededRandom } from '../../src/optimizer/random.js';
import { type ShardOptions, shard } from '../../src/optimizer/shard.js';
import { warmupLearningRate } from '../../src/optimizer/warmup.js';

test('buckets hold every parameter once, last layers first, and end with a small one', () => {
  const random = seededRandom(3);
  const parameters = Array.from({ length: 120 }, (_, i): [string, Float32Array] => [
    `p${i}`,
    new Float32Array(i === 60 ? 2e6 : Math.floor(1e5 * random())),
  ]);
  const buckets = makeBuckets(parameters, 4 << 20);
  expect(buckets.flatMap(({ names }) => names)).toEqual(parameters.map(([name]) => name).reverse());
  expect(buckets.at(-1)?.data.byteLength).toBeLessThanOrEqual(1 << 20);
  expect(buckets.filter(({ data }) => data.byteLength > 4 << 20).map(({ names }) => names)).toEqual([['p60']]);
  for (const { data, views } of buckets) {
    for (const view of views) for (let i = 0; i < view.length; i++) view[i]++;
    expect(data.every((value) => value === 1)).toBe(true);
  }
});

test('shards pad, drop or keep the remainder', () => {
  const shards = (examples: string, options?: ShardOptions): string[] =>
    [0, 1, 2].map((rank) => shard({ rank, size: 3 }, examples, options).join(''));
  expect(shards('abcdefg')).toEqual(['adg', 'bea', 'cfb']);
  expect(shards('abcdefg', { remainder: 'drop' })).toEqual(['ad', 'be', 'cf']);
  expect(shards('a', { remainder: 'keep' })).toEqual(['a', '', '']);
  expect(() => shards('a', { drop_last: true })).toThrow('did you mean remainder?');
  expect(shards('')).toEqual(['', '', '']);
  const shuffled = (epoch: number): string => shards('abcdefgh', { remainder: 'keep', seed: 1, epoch }).join('');
  expect([...shuffled(0)].sort().join('')).toBe('abcdefgh');
  expect(shuffled(1)).not.toBe(shuffled(0));
});

test('shuffles are even', () => {
  const counts = new Map<string, number>();
  for (let epoch = 0; epoch < 6000; epoch++) {
    const order = permutation(3, seededRandom(0, epoch)).join('');
    counts.set(order, (counts.get(order) ?? 0) + 1);
  }
  expect(counts.size).toBe(6);
  for (const count of counts.values()) expect(Math.abs(count - 1000)).toBeLessThan(120);
});

test('the warm-up ends at the rate times the world size', () => {
  expect([0, 5, 10, 99].map(warmupLearningRate({ rank: 0, size: 4 }, 2, 10))).toEqual([2, 5, 8, 8]);
});
