import { describe, expect, it } from 'vitest';
import { buildInfo } from '../../src/backend/build-info.js';
import { canEmulate } from '../support/cluster.js';
import { runRanks } from '../support/ranks.js';
import { scratchFolder } from './files.js';

const RAILS = ['mpi', 'ucx:rail0', 'rail0'];

async function onLink(...args: string[]) {
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const result = await runRanks('guard-link.js', { layout: '2x1', emulate: true, args, env });
  expect(result.exitCode, result.stderr).toBe(args[0] === 'cut' ? 1 : 0);
  for (const outcomes of result.reports) expect(outcomes.length).toBeGreaterThanOrEqual(RAILS.length);
  return result;
}

describe.skipIf(!canEmulate || !buildInfo().ucx)(
  'the link between two emulated hosts, under MPI, UCX and sockets',
  () => {
    it('shows a known pattern without a cipher, and never with one', async () => {
      const { reports } = await onLink('capture', scratchFolder());
      expect(reports[0]).toEqual(
        RAILS.flatMap((name) =>
          ['none', 'aes-128-gcm', 'aes-256-gcm'].map((cipher) => ({
            name,
            cipher,
            whole: true,
            seen: cipher === 'none',
          })),
        ),
      );
    });

    it('gives ERR_INTEGRITY on both ranks when it changes bytes', async () => {
      const error = {
        code: 'ERR_INTEGRITY',
        message: expect.stringMatching(/a frame from rank 0 failed authentication/),
      };
      for (const outcome of (await onLink('change')).reports.flat()) {
        expect(outcome).toMatchObject({ error, pending: error, strange: -1 });
      }
    });

    it('gives a warning and then an error that names the peer when it is cut', async () => {
      const { reports, stderr } = await onLink('cut', scratchFolder());
      for (const [rank, outcomes] of reports.entries()) {
        const error = {
          code: expect.stringMatching(/^ERR_(TIMEOUT|PEER_LOST)$/),
          message: expect.stringMatching(`cut off: rank ${1 - rank}|rank ${1 - rank} is lost`),
        };
        expect(outcomes).toMatchObject(Array(3).fill({ error, pending: error, strange: -1 }));
      }
      expect(stderr.match(/warning: stalled: rank 0 .* cut off: rank 1/g)).toHaveLength(3);
    });
  },
);
