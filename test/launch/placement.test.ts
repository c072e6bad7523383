import { describe, expect, it } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { runRanks } from '../support/ranks.js';

interface Echo {
  rank: number;
  host: string;
  args: string[];
  pretendHosts?: string;
}

const AWKWARD = ['two words', `it's "quoted"`, '', ':', '--mca', '-np', '$HOME `id` *', 'a\nb', 'back\\slash', 'é!'];

describe.each(['openmpi', 'mpich'] as const)('under %s', (mpi) => {
  it('tells pretend hosts their layout', async () => {
    const { exitCode, reports } = await runRanks<Echo>('launch-echo.js', { layout: '2+1', mpi, args: AWKWARD });
    expect(exitCode).toBe(0);
    expect(reports).toMatchObject([0, 1, 2].map((rank) => ({ rank, args: AWKWARD, pretendHosts: '0,0,1' })));
  });

  it.skipIf(!canEmulate).each([[[0, 0, 1, 2, 2]], [[0, 1, 0, 1, 0]]])(
    'places ranks on emulated hosts %j, with their arguments intact',
    async (layout) => {
      const { exitCode, reports } = await runRanks<Echo>('launch-echo.js', {
        layout,
        mpi,
        emulate: true,
        args: AWKWARD,
      });
      expect(exitCode).toBe(0);
      expect(reports).toEqual(layout.map((host, rank) => ({ rank, host: `n${host}`, args: AWKWARD })));
    },
  );
});
