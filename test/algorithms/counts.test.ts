import { describe, expect, test } from 'vitest';
import { ALGORITHMS, findAlgorithm } from '../../src/backend/planner/algorithms/index.js';
import { countPlan, largestCounts, type Metrics } from '../../src/backend/planner/plan/count.js';
import { countsWithinHosts, lowerBounds, paperMetrics } from '../../src/backend/planner/plan/formulas.js';
import { type Mapping, regularTopology } from '../../src/backend/planner/plan/layouts.js';
import type { Algorithm } from '../../src/backend/planner/plan/steps.js';
import { jobOf } from './support.js';

const m = 2 ** 20;

/** Hosts are alike, so the ranks of one give the maximum. */
function count(algorithm: Algorithm, hosts: number, ranksPerHost: number, mapping: Mapping = 'block'): Metrics {
  const job = jobOf(regularTopology(hosts, ranksPerHost, mapping));
  const counting = { length: m, elementBytes: 1, withinHosts: countsWithinHosts(algorithm) };
  return largestCounts(
    job.topology.hosts[0].map((rank) => countPlan(algorithm.plan(job, rank), algorithm.shape(job), counting)),
  );
}

describe.each([
  [8, 16],
  [16, 64],
])('N = %i, ℓ = %i', (N, l) => {
  const lgN = Math.log2(N);
  /** All that forwarding ciphertext changes. */
  const departures: Record<string, Partial<Metrics>> = {
    'sl-a': { re: 1, se: m, rd: N - 1 },
    'sl-rs': { re: lgN + 1, se: m, rd: lgN + N - 1 },
    'ml-rs': { re: lgN + 1, se: m / l, rd: lgN + N - 1 },
    'ml-ring': { re: N, se: m / l },
  };
  const inTables = [...ALGORITHMS.allreduce, ...ALGORITHMS.allgather].filter((a) => paperMetrics(a, N, l, m));

  test('the tables have 17 rows', () => expect(inTables).toHaveLength(17));

  test.each(inTables)('$collective $name counts as Table II says', (algorithm) => {
    const paper = paperMetrics(algorithm, N, l, m) as Metrics;
    const bound = lowerBounds(algorithm.collective, N, l, m) as Metrics;
    // The all-reduce paper's flat rows are worst cases over rank mappings.
    const counted = count(algorithm, N, l, ['rd', 'rs'].includes(algorithm.name) ? 'scattered' : 'block');
    expect(counted).toEqual({ ...paper, ...departures[algorithm.name] });
    expect(counted.se).toBeLessThanOrEqual(paper.se);
    expect(counted.se).toBeGreaterThanOrEqual(bound.se);
    expect(counted.sd).toBeGreaterThanOrEqual(bound.sd);
  });
});

test('the formulas give figures worked out from the papers', () => {
  const paper = (collective: 'allreduce' | 'allgather', name: string) =>
    paperMetrics(findAlgorithm(collective, name), 8, 16, 1024);
  expect(paper('allreduce', 'ml-rs')).toEqual({ rc: 6, sc: 112, sr: 1016, re: 6, se: 112, rd: 6, sd: 112 });
  expect(paper('allgather', 'hs1')).toEqual({ rc: 3, sc: 114688, sr: 0, re: 1, se: 16384, rd: 1, sd: 16384 });
  expect(lowerBounds('allgather', 16, 3, 10)).toEqual({ rc: 6, sc: 470, sr: 0, re: 1, se: 10, rd: 2, sd: 150 });
});

test.each(['ml-rs', 'ml-ring'])('%s seals m/ℓ also where N is no power of two', (name) => {
  for (const hosts of [3, 5, 7]) expect(count(findAlgorithm('allreduce', name), hosts, 2).se / m).toBeCloseTo(0.5, 4);
});
