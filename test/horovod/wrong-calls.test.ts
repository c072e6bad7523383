import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { runRanks } from '../support/ranks.js';
import { runChecks } from './support.js';

const MIB = 2 ** 20;

it('wrong calls are refused on every rank, and collections may grow', { timeout: 240_000 }, async () => {
  type Memory = { mapped: number; resident: number; afterwards: number };
  const { reports, stderr } = await runChecks<Memory>('wrong-calls.js', 700, { layout: '2+1', timeout: 220_000 });
  // Once on each rank, although the call was made three times.
  expect(stderr.match(/allreduce has no option colour, and ignores it/g)).toHaveLength(3);
  // Four splits of the usual size, and 96 of a sixteenth, of which only the pages in use take memory.
  expect(reports[0]).toMatchObject({ mapped: 4 * 16 * MIB + 96 * MIB, afterwards: 16 * MIB });
  expect(reports[0].resident).toBeLessThan(32 * MIB);
});

it('no shared memory outlives a rank that is killed in a split', async () => {
  const { exitCode, reports } = await runRanks<{ ids: number[] }>('killed-splits.js', { layout: '1x2' });
  expect(exitCode).not.toBe(0);
  expect(reports[0].ids).toEqual(Array(3).fill(expect.any(Number)));
  const rows = () => readFileSync('/proc/sysvipc/shm', 'utf8').trim().split('\n');
  const left = () => rows().filter((row) => reports[0].ids.includes(Number(row.trim().split(/\s+/)[1])));
  await expect.poll(left, { timeout: 10_000 }).toEqual([]);
});
