import { expect, test } from 'vitest';
import { ALGORITHMS, algorithmNames } from '../../src/backend/planner/algorithms/index.js';
import { countPlan } from '../../src/backend/planner/plan/count.js';
import { Topology } from '../../src/backend/planner/plan/topology.js';
import { parseLayout } from '../../src/launch/index.js';
import { canEmulate } from '../support/cluster.js';
import { type RanksOptions, runRanks } from '../support/ranks.js';
import { jobOf } from './support.js';

interface Report {
  wrong: string[];
  counts: Record<string, { se: number; sd: number }>;
  digests: Record<string, string>;
  rails: { sentBytes: number }[];
}

const countedLength = 10_007;
/** The last is several slices long for every algorithm. */
const lengths = [0, 1, 5, countedLength, 600_011];

async function expectExact(options: RanksOptions, prefix = '', offloadShare = 0): Promise<Report[]> {
  const named = (name: string): boolean => name.startsWith(prefix);
  const names = {
    allreduce: algorithmNames('allreduce').filter(named),
    allgather: algorithmNames('allgather').filter(named),
  };
  const { exitCode, stderr, reports } = await runRanks<Report>('algorithms.js', {
    ...options,
    args: [JSON.stringify({ names, lengths, countedLength })],
    env: { SEALRING_OFFLOAD_SHARE: String(offloadShare) },
    timeout: 110_000,
  });
  expect(exitCode, stderr).toBe(0);

  const hostOfRank = typeof options.layout === 'string' ? parseLayout(options.layout) : options.layout;
  const job = jobOf(new Topology(hostOfRank), 0, offloadShare);
  reports.forEach(({ wrong, counts, digests }, rank) => {
    expect(wrong, `rank ${rank}`).toEqual([]);
    expect(digests).toEqual(reports[0].digests);
    for (const algorithm of [...ALGORITHMS.allreduce, ...ALGORITHMS.allgather].filter(({ name }) => named(name))) {
      const label = `${algorithm.collective} ${algorithm.name}`;
      const { se, sd } = countPlan(algorithm.plan(job, rank), algorithm.shape(job), {
        length: countedLength,
        elementBytes: 4,
      });
      expect(counts[label], `${label} on rank ${rank}`).toEqual({ se, sd });
    }
  });
  return reports;
}

test.each([
  ['3+1+2', '3+1+2'],
  ['5×1', '5x1'],
  ['2×2', '2x2'],
  ['3×2 in cyclic order', [0, 1, 2, 0, 1, 2]],
])('on %s every algorithm is exact, and seals and opens what its plan counts', async (_, layout) => {
  await expectExact({ layout });
});

test('on one host, a forced offload goes over the rails, sealed', async () => {
  for (const { counts, rails } of await expectExact({ layout: '1x3' }, 'mha', 0.5)) {
    expect(counts['allgather mha'].se).toBeGreaterThanOrEqual(2 * (countedLength - 1));
    expect(rails.some(({ sentBytes }) => sentBytes > 0)).toBe(true);
  }
});

test.skipIf(!canEmulate).each([
  ['2+3+1', 0.375],
  ['4x2', 1],
])('on %s with three rails and an offload of %d, the MHA algorithms are exact', async (layout, share) => {
  const [{ rails }] = await expectExact({ layout, emulate: { rails: 3 } }, 'mha', share);
  expect(rails.filter(({ sentBytes }) => sentBytes > 0)).toHaveLength(3);
});
