import { availableParallelism } from 'node:os';
import { describe, expect, it } from 'vitest';
import { coresOfEachRank } from '../../src/launch/cores.js';
import { parseLayout } from '../../src/launch/index.js';
import { canEmulate } from '../support/cluster.js';
import { runCli } from '../support/command.js';
import { runRanks } from '../support/ranks.js';
import { LAUNCHERS, launcherVariables } from './fixtures.js';

interface Echo {
  rank: number;
  host: string;
  args: string[];
  pretendHosts?: string;
}

const AWKWARD = ['two words', `it's "quoted"`, '', ':', '--mca', '-np', '$HOME `id` *', 'a\nb', 'back\\slash', 'é!'];

describe('cores of emulated hosts', () => {
  const coresOf = (layout, cores, more = {}) =>
    coresOfEachRank({ kind: 'emulated', hostOfRank: parseLayout(layout), ...more }, cores);

  it('are split only among equal hosts that are short of them', () => {
    expect(coresOf('2x3', [0, 1, 4, 5])).toEqual([...Array(3).fill([0, 1]), ...Array(3).fill([4, 5])]);
    expect(coresOf('2x2', [0, 1, 2, 3])).toBeUndefined();
    expect(coresOf('3+1', [0, 1])).toBeUndefined();
    expect(coresOf('3x2', [0, 1])).toBeUndefined();
    expect(coresOf('2x2', [0, 1], { sharedCores: true })).toBeUndefined();
  });

  it.skipIf(!canEmulate || availableParallelism() % 2 !== 0 || availableParallelism() > 16)(
    'bind the ranks, unless they are to be shared',
    async () => {
      const cores = availableParallelism();
      const lists = async (...flags) => {
        const command = ['grep', 'Cpus_allowed_list', '/proc/self/status'];
        const { stdout } = await runCli(['run', '--emulate', `2x${cores}`, ...flags, ...command]);
        const lines = stdout.trim().split('\n');
        expect(lines).toHaveLength(2 * cores);
        return new Set(lines.map((line) => line.replace(/^\[(\d+)\]/, (_, rank) => Math.floor(rank / cores))));
      };
      const coresIn = (lines) => new Set([...lines].map((line) => line.split(':')[1]));
      const own = await lists('--mpi');
      expect([own.size, coresIn(own).size]).toEqual([2, 2]);
      expect(await lists('--gloo')).toEqual(own);
      expect(coresIn(await lists('--gloo', '--emulate-shared-cores')).size).toBe(1);
    },
  );
});

describe.each(LAUNCHERS)('under %s', (launcher) => {
  const env = launcherVariables(launcher);

  it('tells pretend hosts their layout', async () => {
    const { exitCode, reports } = await runRanks<Echo>('launch-echo.js', { layout: '2+1', env, args: AWKWARD });
    expect(exitCode).toBe(0);
    expect(reports).toMatchObject([0, 1, 2].map((rank) => ({ rank, args: AWKWARD, pretendHosts: '0,0,1' })));
  });

  it.skipIf(!canEmulate).each([[[0, 0, 1, 2, 2]], [[0, 1, 0, 1, 0]]])(
    'places ranks on emulated hosts %j, with their arguments intact',
    async (layout) => {
      const { exitCode, reports } = await runRanks<Echo>('launch-echo.js', {
        layout,
        env,
        emulate: true,
        args: AWKWARD,
      });
      expect(exitCode).toBe(0);
      expect(reports).toEqual(layout.map((host, rank) => ({ rank, host: `n${host}`, args: AWKWARD })));
    },
  );
});
