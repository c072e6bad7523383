import { describe, expect, it } from 'vitest';
import { runRanks } from '../support/ranks.js';

describe('ordered collectives are exact', () => {
  const underMpi = ['1x1', '1x3', '2x2', '3x1', '3+1+2'].map((layout) => [layout, 'mpi'] as const);
  const atRendezvous = ['1x3', '3x1', '3+1+2'].map((layout) => [layout, 'direct'] as const);
  it.each([...underMpi, ...atRendezvous])('on %s, under the %s launcher', async (layout, launcher) => {
    const { exitCode, stderr, reports } = await runRanks('exact-collectives.js', { layout, launcher });
    expect(exitCode, stderr).toBe(0);
    for (const { count, failures, stats } of reports) {
      expect(failures).toEqual([]);
      expect(count).toBeGreaterThan(75);
      expect(stats.sealedBytes > 0).toBe(!layout.startsWith('1x'));
    }
    if (layout !== '3+1+2') return;
    expect(reports.map(({ place }) => place.join())).toEqual([
      '0,3,0,3',
      '1,3,0,2',
      '2,3,0,1',
      '0,1,1,3',
      '0,2,2,3',
      '1,2,1,2',
    ]);
  });
});

it('ml-rs and ml-ring seal m/ℓ bytes a rank on four hosts of two', async () => {
  const { exitCode, stderr, reports } = await runRanks('sealed-share.js', { layout: '4x2' });
  expect(exitCode, stderr).toBe(0);
  expect(reports.flat()).toHaveLength(16);
  for (const share of reports.flat()) expect(Math.abs(share - 1)).toBeLessThan(0.02);
});
