import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { runRanks } from '../support/ranks.js';
import { scratchFolder } from './files.js';

it('init refuses on every rank for the fault of one, and works once that is mended', async () => {
  const folder = scratchFolder();
  for (const name of ['right', 'wrong']) writeKeyFile(join(folder, name));
  const { exitCode, stderr, reports } = await runRanks('guard-init.js', { layout: '2+1', args: [folder] });
  expect(exitCode, stderr).toBe(0);
  const [auth, config] = [{ code: 'ERR_AUTH' }, { code: 'ERR_CONFIG' }];
  const mismatch = { code: 'ERR_MISMATCH', message: expect.stringMatching(/rank 1 called allreduce of 70000/) };
  expect(reports).toMatchObject(
    Array(3).fill({ wrongKey: auth, weaker: auth, plaintext: auth, missingKey: config, sum: 6, mismatch }),
  );
  expect(reports[0].wrongKey.message).toMatch(/^rank 1 does not hold the same key/);
  expect(reports[1].missingKey.message).toMatch(/sealring keygen/);
});

describe.each(['mpi', 'direct'] as const)(
  'under the %s launcher, a job ends within 10 s, and first names a rank that is',
  (launcher) => {
    async function runWith(fate: string, tagOutput = false) {
      const result = await runRanks('guard-failure.js', { layout: '2+1', args: [fate], launcher, tagOutput });
      expect(result.exitCode).not.toBe(0);
      expect(Date.now() - result.reports[1].at).toBeLessThan(10_000);
      return { ...result, survivors: [result.reports[0], result.reports[2]] };
    }
    const firstNamed = (stderr: string) => /rank \d.*/.exec(stderr)?.[0];

    it.each([
      ['killed', /^rank 1 .*SIGKILL/],
      ['throwing', /^rank 1 /],
    ])('%s', async (fate, message) => expect(firstNamed((await runWith(fate, true)).stderr)).toMatch(message));

    it.each(['exiting', 'returning'])('%s early', async (fate) => {
      const { survivors, stderr } = await runWith(fate);
      const error = { code: 'ERR_PEER_LOST', message: expect.stringMatching(/^rank 1 exited/) };
      expect(survivors).toMatchObject(Array(2).fill({ errors: [error, error] }));
      expect(stderr).toMatch(/rank 1 exited or closed/);
    });

    it('frozen', async () => {
      const { survivors, stderr } = await runWith('frozen');
      const error = { code: 'ERR_TIMEOUT', message: expect.stringMatching(/frozen or cut off: rank 1$/) };
      expect(survivors).toMatchObject(Array(2).fill({ errors: [error, error] }));
      expect(stderr).toMatch(/^sealring: warning: stalled: .*frozen or cut off: rank 1$/m);
      await expect.poll(() => existsSync(`/proc/${survivors[0].pids[1]}/fd/1`)).toBe(false);
    });
  },
);
