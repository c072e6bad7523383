import { expect, it } from 'vitest';
import { runRanks } from '../support/ranks.js';

it('the MPI rail has room for the longest message after shorter ones', async () => {
  const { exitCode, stderr, reports } = await runRanks('rising-sums.js', {
    layout: '2x1',
    args: [100, 10_000, 2 ** 19].map(String),
    env: { SEALRING_RAILS: 'mpi', SEALRING_SEGMENT_BYTES: String(2 ** 19) },
  });
  expect(exitCode, stderr).toBe(0);
  expect(reports).toEqual(Array(2).fill({ count: 24, failures: [] }));
});

it('under MPICH, no message of a closed world reaches the next', async () => {
  const { exitCode, stderr, reports } = await runRanks('reopen.js', { layout: '3x1', mpi: 'mpich' });
  expect(exitCode, stderr).toBe(0);
  expect(reports).toEqual(Array(3).fill([0, 111, 222, 333]));
});
