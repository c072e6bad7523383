import { describe, expect, it } from 'vitest';
import { geometricMean, quantile } from '../../src/bench/statistics.js';
import type { Laboratory } from '../../src/bench/studies/laboratory.js';
import { studyLineRate } from '../../src/bench/studies/line-rate.js';
import { RATIO_ROWS } from '../../src/bench/studies/names.js';
import { MiB, type Point, parseTimings, pointAt } from '../../src/bench/studies/points.js';
import { studyRatios } from '../../src/bench/studies/ratios.js';
import { OPERATIONS } from '../../src/bench/sweep/operations.js';
import { PERIOD } from '../../src/bench/sweep/pattern.js';
import { Trial } from '../../src/bench/sweep/trial.js';
import type { SyncCollectives } from '../../src/index.js';

/** Stands in for the jobs, so that a study's arithmetic can be checked against known times. */
function laboratory(timeOf: (who: string, point: Point) => number, started: string[] = []): Laboratory {
  return {
    progress() {},
    canRun: (who: string) => who !== 'gloo',
    async time(who: string, _, points: Point[]) {
      started.push(who);
      return { microseconds: points.map((point) => timeOf(who, point)), initSeconds: 0.5, memoryBytes: 130e6 };
    },
  } as unknown as Laboratory;
}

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

describe('the ratios', () => {
  // Each MPI is the faster at some sizes, and the faster always takes 100.
  const peers = (who: string, { bytes }: Point) => ((who === 'mpich') === bytes > 4 * MiB ? 100 : 300);

  it('compare with the faster MPI at each size, in rotating order', async () => {
    const started: string[] = [];
    const ours = (bytes: number) => (bytes === MiB ? 140 : bytes === 64 * MiB ? 35 : 70);
    const lab = laboratory((who, point) => (who === 'sealring' ? ours(point.bytes) : peers(who, point)), started);
    const { passed, tables } = await studyRatios(lab, { rows: ['large'], with: ['gloo'], rounds: 2 });
    expect(tables[1].rows).toEqual([
      ['2×1', 'allreduce, 1 MiB to 64 MiB', '0.70', '–', '0.80 pass', '0.50 not met', '–', '–', '–'],
    ]);
    expect(passed).toBe(true);
    expect(started).toEqual(['sealring', 'openmpi', 'mpich', 'openmpi', 'mpich', 'sealring']);
  });

  it('fail when only plain mpirun is too slow', async () => {
    const lab = laboratory((who, point) => ({ sealring: 40, mpirun: 81 })[who] ?? peers(who, point));
    expect((await studyRatios(lab, { rows: ['large'], with: ['mpirun'], rounds: 1 })).passed).toBe(false);
  });

  it('hold Sealring against itself', async () => {
    const factors = { none: 1 / 1.2, awaited: 1.04 };
    const lab = laboratory((_, { bytes, variant }) => (bytes === 4 ? 1000 : bytes) * (factors[variant ?? ''] ?? 1));
    const { tables, passed } = await studyRatios(lab, { rows: RATIO_ROWS, with: [], rounds: 2 });
    expect(tables[1].rows).toHaveLength(6);
    expect(tables[2].rows.map(([, measured, must]) => `${measured.replace(/ \(.*/, '')}: ${must}`)).toEqual([
      '+20.0 %: 15 % FAIL',
      '+4.0 %: 5 % pass',
      '40.0 µs: 25 µs FAIL',
      '0.0 %: ±15 % pass',
      '130 MB: 128 MB FAIL',
      '0.50 s: 1.5 s pass',
      '0.50 s: 1.5 s pass',
    ]);
    expect(passed).toBe(false);
  });
});

it('asks 95 % of equal rails and 90 % of unequal ones', async () => {
  const options = { links: ['2gbit,2gbit', '1gbit,3gbit'], size: 64 * MiB, rounds: 1, peers: false };
  const { tables, passed } = await studyLineRate(
    laboratory(() => 145_000),
    options,
  );
  expect(tables[0].rows.filter((row) => row[1] === 'allreduce').map((row) => row.slice(2, 5))).toEqual([
    ['134 ms', '145 ms, 92.6 %', '95 % FAIL'],
    ['134 ms', '145 ms, 92.6 %', '90 % pass'],
  ]);
  expect(passed).toBe(false);
});
