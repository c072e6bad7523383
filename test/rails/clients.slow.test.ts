/** Broken connections under the clients that are not Node. Each program checks its own results. */

import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { buildProgram } from '../door/programs.js';
import { type Job, withJob } from '../elastic/job.js';
import { Jobs } from '../preload/jobs.js';
import { canEmulate } from '../support/cluster.js';
import { SEALRING } from '../support/command.js';
import { PYTHON, script } from '../torch/python.js';
import { FaultyJob } from './faults.js';

const RECONNECTED = 'rank 0 has reconnected to rank 1 on rail0 after';

async function resetAndFinish(job: Job): Promise<void> {
  await job.logs(/(is summing[\s\S]*){2}/);
  const end = await new FaultyJob(job, []).strike('reset', 1, 'rail0');
  await sleep(300);
  await end();
  await job.logs(/reconnected/);
  job.finish();
}

async function expectToOutliveResets(job: Job, command: string[]): Promise<void> {
  const { ended } = job.spawn(0, [...SEALRING, 'run', '-H', 'n0,n1', ...command, join(job.folder, 'finish')]);
  await resetAndFinish(job);
  expect(await ended).toEqual({ status: 0, stderr: expect.stringContaining(RECONNECTED) });
}

describe.skipIf(!canEmulate)('resets do not end', { timeout: 240_000 }, () => {
  it('a C program, whose rank 0 says so in one line', () =>
    withJob(2, {}, async (job) => {
      const ranks = job.start([0, 1], { SEALRING_MIN_SIZE: undefined }, buildProgram('rails/resets.c'));
      await resetAndFinish(job);
      const [first, second] = await Promise.all(ranks.map(({ ended }) => ended));
      expect(first).toEqual({ status: 0, stderr: expect.stringMatching(`^rank 0 is summing\n.*${RECONNECTED} .*\n$`) });
      expect(second).toEqual({ status: 0, stderr: 'rank 1 is summing\n' });
    }));

  it.skipIf(!PYTHON)('a DDP script', () =>
    withJob(2, {}, (job) => expectToOutliveResets(job, ['--launcher', 'direct', ...script('resets.py')])),
  );

  it('a sealed MPI program', () =>
    withJob(2, {}, async (job) =>
      expectToOutliveResets(job, ['--seal-mpi', await new Jobs('openmpi', job.folder).compile('resets.c')]),
    ));
});
