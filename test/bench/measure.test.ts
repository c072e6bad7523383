import { expect, it } from 'vitest';
import { geometricMean, quantile } from '../../src/bench/statistics.js';
import { MiB, parseTimings, pointAt } from '../../src/bench/studies/points.js';
import { OPERATIONS } from '../../src/bench/sweep/operations.js';
import { narrowed, PERIOD, periodOf, periodOfSum } from '../../src/bench/sweep/pattern.js';
import { Trial } from '../../src/bench/sweep/trial.js';
import type { SyncCollectives } from '../../src/index.js';

it('has the textbook statistics', () => {
  expect([0, 0.5, 0.9].map((fraction) => quantile([100, 9, 20, 30], fraction))).toEqual([9, 25, expect.closeTo(79)]);
  expect(geometricMean([0.5, 8])).toBeCloseTo(2);
});

it.each(Object.keys(OPERATIONS))('counts wrong elements when %s moves nothing', async (name) => {
  const idle = new Proxy(
    { rank: 1, size: 2 },
    { get: (facts, key) => facts[key] ?? ((data) => data) },
  ) as SyncCollectives;
  const operation = OPERATIONS[name];
  const data = new Float32Array(2 * PERIOD + 2);
  const out = new Float32Array(operation.outLength(data.length, 2));
  const trial = new Trial(operation, { world: idle, data, out, partner: 1 });
  await trial.run(3);
  expect(trial.wrong).toBeGreaterThan(0.99 * (out.length || data.length));
});

it('takes no time from a program that was wrong or silent', () => {
  const points = [pointAt('allreduce', 4, 0), pointAt('allgather', MiB, 0)];
  expect(parseTimings('noise\ntime 1 7.5 0\ntime 0 2 0\n', points, 'X').microseconds).toEqual([2, 7.5]);
  expect(() => parseTimings('time 0 2 0\ntime 1 7.5 3\n', points, 'X')).toThrow(
    'X got 3 elements wrong in the allgather of 1 MiB',
  );
  expect(() => parseTimings('time 0 2 0\n', points, 'X')).toThrow('X printed no time');
});

it.each(['fp16', 'bf16', 'int8'] as const)('allows a sum in %s its rounding, and no more', (compression) => {
  const wrongIn = (data: Float32Array) =>
    OPERATIONS.allreduce.wrong({ world: { size: 2 } as SyncCollectives, data, out: data, partner: 1, compression }, 0);
  const sum = narrowed(periodOfSum(2, 0));
  expect(wrongIn(sum.map((value) => value * (1 + 2 ** -11)))).toBe(0);
  expect(wrongIn(narrowed(periodOf(0, 0)))).toBeGreaterThan(0.95 * PERIOD);
  expect(wrongIn(sum.map(() => Number.NaN))).toBe(PERIOD);
});
