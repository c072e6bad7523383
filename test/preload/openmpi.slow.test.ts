import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { runCli } from '../support/command.js';
import { Jobs, PROGRAMS } from './jobs.js';
import { itEndsTheJob, itFailsWithoutTheLibrary, itHidesMarkers, itMatchesPlaintext, useJobs } from './suite.js';

describe.skipIf(!canEmulate)('the preload library under Open MPI, at length', () => {
  const jobs = useJobs('openmpi');
  itMatchesPlaintext(jobs, 'n0:2,n1:1,n2:2', 4, 600);
  // Debian's mpi4py is built for Open MPI, and for Debian's own Python.
  itHidesMarkers(jobs, 'mpi4py', async () => ['/usr/bin/python3', join(PROGRAMS, 'objects.py')], ['MPI by mpi4py']);
  itEndsTheJob(jobs, ['collective_file', 'spawn', 'port', 'fatal_mismatch', 'early_exit']);
  itFailsWithoutTheLibrary(jobs, 'one rank');

  it('fails a job that never starts MPI', async () => {
    const { exitCode, stderr } = await jobs.run('sealed', ['true']);
    expect([exitCode, stderr]).toEqual([1, expect.stringContaining('this rank ended without starting MPI')]);
  });

  it('names the cause when the program was built for another MPI', async () => {
    const { exitCode, stderr } = await jobs.run('sealed', [await new Jobs('mpich', jobs.folder).compile('cases.c')]);
    expect([exitCode === 0, stderr]).toEqual([false, expect.stringContaining('set MPICC to the compiler that built')]);
  });

  // The benchmark starts its jobs with plain mpirun and LD_PRELOAD.
  const bench = async (...args: string[]) => {
    const { exitCode, stdout, stderr } = await runCli(['bench', 'seal-mpi', '--rounds', '1', '--json', ...args]);
    expect(exitCode, stderr).toBe(0);
    return JSON.parse(stdout).rows;
  };

  it('measures our own program sealed and plain', async () => {
    const times = { plain: expect.any(Number), sealed: expect.any(Number) };
    expect(await bench('--rows', 'pingpong', '--sizes', '1M')).toMatchObject([{ what: 'pingpong, 1 MiB', ...times }]);
  });

  it("measures the user's program, and preloads the library into the sealed run alone", async () => {
    const script = `${await jobs.compile('cases.c')} && if test "$LD_PRELOAD"; then echo took 3; else echo took 2; fi`;
    const [, printed] = await bench('--time-pattern', '^took (\\d)', '--', 'sh', '-c', script);
    expect(printed).toMatchObject({ plain: 2, sealed: 3 });
  });
});
