import { readlinkSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { canEmulate, withCluster } from '../support/cluster.js';
import { type CommandResult, runCommand } from '../support/command.js';
import { runRanks } from '../support/ranks.js';
import { scratchFolder } from './files.js';

const SUM = [process.execPath, 'test/ranks/guard-sum.js'];
const MPIRUN = ['mpirun', '--oversubscribe', '--bind-to', 'none'];
const linesOf = ({ stdout }: CommandResult) => (stdout.match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
const refusal = (message: RegExp) => ({ error: { code: 'ERR_CONFIG', message: expect.stringMatching(message) } });

it('a rank idles cheaply, keeps its shared memory private, may have children and threads, and need not close', async () => {
  const { exitCode, stderr, reports } = await runRanks('guard-surroundings.js', { layout: '1x2' });
  expect(exitCode, stderr).toBe(0);
  for (const { sums, idle, others, files } of reports) {
    expect(sums).toEqual([3, 3, 3]);
    expect(others).toEqual(Array(3).fill([1, 1]));
    expect(idle).toBeLessThan(0.01);
    // The arena, and the rings for messages.
    expect(files).toEqual(Array(2).fill({ unlinked: true, mode: 0o600 }));
  }
});

it('a job that is launched from inside a rank has ranks of its own', async () => {
  const inner = ['dist/cli/main.js', 'run', '-np', '2', '--no-tag-output', ...SUM];
  const outer = `await import('sealring'); (await import('node:child_process')).spawnSync(process.execPath, ${JSON.stringify(inner)}, { stdio: 'inherit' })`;
  const result = await runCommand([process.execPath, '--input-type=module', '-e', outer], {
    env: { SLURM_STEP_NUM_TASKS: '1' },
  });
  expect(linesOf(result), result.stderr).toMatchObject(Array(2).fill({ right: true, size: 2 }));
});

it("another MPI's launcher is named in an error", async () => {
  const result = await runCommand(['mpirun.mpich', '-np', '2', ...SUM]);
  expect(result.exitCode).not.toBe(0);
  expect(linesOf(result)[0]).toMatchObject(refusal(/built for Open MPI .* started by MPICH/));
});

describe.skipIf(!canEmulate)('under plain mpirun', () => {
  it('a job on two hosts refuses to start without a key, and says what to run', () =>
    withCluster({ hosts: 2 }, async (cluster) => {
      const env = { XDG_CONFIG_HOME: scratchFolder() };
      const job = [...MPIRUN, '-H', 'n0,n1', '-x', 'XDG_CONFIG_HOME', ...SUM];
      const refused = await cluster.run(job, { env });
      expect(refused.exitCode).not.toBe(0);
      expect(linesOf(refused)[0]).toMatchObject(refusal(/needs a key: run `sealring keygen`/));
      await cluster.run([process.execPath, 'dist/cli/main.js', 'keygen'], { env });
      expect(linesOf(await cluster.run(job, { env }))).toMatchObject(Array(2).fill({ right: true }));
    }));

  it('a tiny /dev/shm is no matter, a low shmmax gives smaller windows, and a tiny one an error', ({ skip }) =>
    withCluster({ hosts: 1 }, async (cluster) => {
      // MPI's own segments would not fit, so it is kept out of /dev/shm.
      const env = { OMPI_MCA_btl_vader_backing_directory: scratchFolder() };
      const sum = async () => linesOf(await cluster.run([...MPIRUN, '-np', '2', ...SUM], { env }));
      expect((await cluster.run('mount -o remount,size=64k /dev/shm')).exitCode).toBe(0);
      expect(await sum()).toMatchObject(Array(2).fill({ right: true, sharedBytes: 2 ** 24 }));

      // The limit belongs to an IPC namespace, and only the emulated host's may be changed.
      const namespace = (await cluster.run('readlink /proc/self/ns/ipc')).stdout.trim();
      expect([readlinkSync('/proc/self/ns/ipc'), '']).not.toContain(namespace);
      const limit = async (bytes: number) => (await cluster.run(`echo ${bytes} >/proc/sys/kernel/shmmax`)).exitCode;
      skip((await limit(300_000)) !== 0, 'this system does not let a namespace set its shmmax');
      expect(await sum()).toMatchObject(Array(2).fill({ right: true, sharedBytes: 256 * 1024 }));
      await limit(65_536);
      expect((await sum())[0]).toMatchObject(refusal(/kernel.shmmax/));
    }));

  it('ranks need no right to trace each other', () =>
    withCluster({ hosts: 1 }, async (cluster) => {
      // A process may not trace one that has a capability which it lacks.
      const without = (capability: string) => [
        '-np',
        '1',
        'setpriv',
        `--bounding-set=-sys_ptrace,-${capability}`,
        ...SUM,
      ];
      const result = await cluster.run([...MPIRUN, ...without('mknod'), ':', ...without('net_raw')]);
      expect(linesOf(result), result.stderr).toMatchObject(Array(2).fill({ right: true, mayTrace: false }));
    }));
});

it('a worker may be terminated at any point of its calls', async () => {
  const { exitCode, stderr, reports } = await runRanks('terminated-workers.js', { layout: '1x1', args: ['15'] });
  expect(exitCode, stderr).toBe(0);
  expect(reports).toEqual([{ terminated: 15 }]);
});
