import { expect, test } from 'vitest';
import { runRanks } from '../support/ranks.js';

type Errors = Record<'halves' | 'uneven' | 'apart', { gradients: number; statistics: number }>;

test('with synchronised batch normalisation, two ranks give the gradients of one with the whole batch', async () => {
  const { exitCode, stderr, reports } = await runRanks<Errors>('model-sync-norm.js', { layout: '2x1' });
  expect(exitCode, stderr).toBe(0);
  expect(reports).toHaveLength(2);
  for (const { halves, uneven, apart } of reports) {
    for (const { gradients, statistics } of [halves, uneven]) {
      expect(gradients).toBeLessThan(1e-4);
      expect(statistics).toBeLessThan(1e-6);
    }
    expect(apart.gradients).toBeGreaterThan(0.1);
  }
});
