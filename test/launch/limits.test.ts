// Jobs under the limits that shells and schedulers set.
import { hostname } from 'node:os';
import { describe, expect, it } from 'vitest';
import { runCli } from '../support/command.js';
import { LAUNCHERS, launcherVariables } from './fixtures.js';

// Node's own loader opens many files at once, so the lower limit begins after it.
const LOWERED_LATE = `await import('sealring');
  child_process.execFileSync('prlimit', ['--nofile=64', '--pid=' + process.pid]);
  await import('./test/ranks/setup-sum.js');`;

it.each([
  [256, ['prlimit', '--nofile=256', process.execPath, 'test/ranks/setup-sum.js']],
  [64, [process.execPath, '-e', `(async () => { ${LOWERED_LATE} })()`]],
])('sums over sockets with %i descriptors', async (_, rank) => {
  const job = ['run', '--gloo', '--emulate', '2', '--start-timeout', '20'];
  const { exitCode, stdout, stderr } = await runCli([...job, ...rank]);
  expect([exitCode, stdout.match(/"exact":true,"sealed":true/g)?.length], stderr).toEqual([0, 2]);
});

describe('inside an allocation of one task', () => {
  const SBATCH = {
    ...{ SLURM_JOB_ID: '7', SLURM_JOBID: '7', SLURM_NODELIST: hostname(), SLURM_JOB_NODELIST: hostname() },
    ...{ SLURM_NNODES: '1', SLURM_NTASKS: '1', SLURM_TASKS_PER_NODE: '1', SLURM_PROCID: '0' },
    ...{ SLURM_CPUS_PER_TASK: '4', SLURM_JOB_CPUS_PER_NODE: '4' },
  };
  const SRUN = { ...SBATCH, SLURM_STEP_ID: '0', SLURM_STEP_NUM_TASKS: '1', SLURM_STEP_NODELIST: hostname() };

  it.each([
    ...LAUNCHERS.map((launcher) => ['sbatch', launcher, '-np 2', SBATCH] as const),
    ['sbatch', 'openmpi', '--emulate 1+1', SBATCH],
    ['srun', 'openmpi', '-H localhost:2', SRUN],
  ] as const)('of %s, starts two ranks under %s with %s', async (_, launcher, flags, variables) => {
    const args = ['run', ...flags.split(' '), process.execPath, 'test/ranks/launch-traffic.js'];
    const { stdout, stderr } = await runCli(args, { env: { ...launcherVariables(launcher), ...variables } });
    expect(stdout.match(/"seen":"0,1"/g), stderr).toHaveLength(2);
  });
});
