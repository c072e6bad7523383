import { chmodSync, mkdirSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { pointOutSlowLinks } from '../../src/doctor/slow-links.js';
import type { JobStatus } from '../../src/status/jobs.js';
import { renderMetrics } from '../../src/status/prometheus.js';
import { renderTables } from '../../src/status/table.js';
import { runCli, runCommand, SEALRING, startCommand } from '../support/command.js';
import { stage } from './jobs.js';

const { folder, env, job, setFault, remove } = stage();
afterAll(remove);

it.each(['direct', 'auto'])('ends with the verdict after a time-out, under the %s launcher', async (launcher) => {
  setFault('');
  const flags = ['--launcher', launcher, '-np', '3', '--timeout', '3'];
  const variables = { ...env, SEALRING_STALL_WARNING: '2' };
  const running = startCommand([...SEALRING, 'run', ...flags, ...job()], { env: variables });
  await running.waitFor(/running/);
  setFault('hung 1');
  const { exitCode, stderr } = await running.result;
  const verdict = 'ranks 0 and 2 wait in allreduce \\d+; rank 1 on \\S+ has not called it';
  expect(exitCode).toBe(1);
  expect(stderr).toMatch(new RegExp(`warning: stalled: .*\\n.* verdict: ${verdict}\\n`));
  expect(stderr).toMatch(new RegExp(`sealring: the job timed out: ${verdict}\\n$`));
  expect(stderr).not.toContain('exited with code');
  for (const rank of [0, 2])
    expect(stderr).toMatch(new RegExp(`last calls on rank ${rank}: .*\\d+, unfinished: allreduce of 131072 float32`));
  expect(stderr).toMatch(/last calls on rank 1: [\d to]+: allreduce of 131072 float32 \(.*\)$/m);
});

it('shows a job in each format, knows it when frozen, and clears up after it', async () => {
  setFault('');
  const posts = join(folder, 'alone');
  const options = { env: { SEALRING_STATUS_DIR: posts } };
  const status = async (...args: string[]) => (await runCli(['status', ...args], options)).stdout;
  expect(await status()).toBe('no job of yours is running on this host\n');
  const running = startCommand(job(), { env: { ...options.env, SEALRING_JOB: 'lonely' } });
  try {
    await running.waitFor(/running/);
    expect(statSync(posts).mode & 0o777).toBe(0o700);
    const watching = startCommand([...SEALRING, 'status', '--watch'], options);
    expect(await status()).toMatch(/^job lonely: 1 rank on 1 host, for .*\nrank .*\n +0 .*\nverdict: no rank or link/);
    expect(await status('lonely', '--prometheus')).toMatch(
      /^sealring_calls_ended_total\{job_name="lonely",.*\} [1-9]/m,
    );
    expect(await runCli(['status', 'other'], options)).toMatchObject({
      exitCode: 1,
      stderr: 'sealring: no job of yours called other is running on this host\n',
    });
    await watching.waitFor(/verdict.*verdict/s).finally(watching.kill);
    running.kill('SIGSTOP');
    expect(JSON.parse(await status('--json')).jobs).toMatchObject([
      { name: 'lonely', ranks: [{ rank: 0, state: 'silent' }], slowest: { kind: 'rank', rank: 0 } },
    ]);
  } finally {
    running.kill('SIGKILL');
    await running.result;
  }
  for (const file of readdirSync(posts)) utimesSync(join(posts, file), 0, 0);
  expect(await status('--json')).toBe('{"jobs":[]}\n');
  expect(readdirSync(posts)).toEqual([]);
});

it('keeps out of a folder that others can enter, and the job runs all the same', async () => {
  const open = join(folder, 'open');
  mkdirSync(open);
  chmodSync(open, 0o755);
  const options = { env: { SEALRING_STATUS_DIR: open } };
  const script = `const world = await (await import('sealring')).init();
    world.barrierSync();
    console.log(JSON.stringify([world.stats(), world.diagnose(), (await import('node:fs')).readdirSync('${open}')]));`;
  const { stdout, stderr } = await runCommand([process.execPath, '--input-type=module', '-e', script], options);
  expect(stderr).toMatch(/status will not find this job here: .* is not a folder of this user with mode 700/);
  expect(JSON.parse(stdout)).toMatchObject([{ waits: [], paths: [] }, { cause: 'none', slowest: null }, []]);
  expect(await runCli(['status'], options)).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('mode 700') });
  expect((await runCli(['status', '-H', '-oProxyCommand=true'], options)).stderr).toContain('expected one host');
});

it('keeps names as text in the table and in the metrics', () => {
  const name = 'a"} 1\n\\\x1b]0;\x9b\u202e';
  const slowest = { kind: 'link', host: name, rail: name } as const;
  const ranks = [{ rank: 0, host: name, state: 'silent' as const }];
  const jobs: JobStatus[] = [{ name, world: 'w', hosts: [name], ranks, cause: 'link', verdict: name, slowest }];
  const [table, metrics] = [renderTables(jobs), renderMetrics(jobs)];
  expect(table.split('\n')).toHaveLength(4);
  expect(table + metrics).toMatch(/^[ -~\n]+$/);
  const samples = metrics.split('\n').filter((line) => !line.startsWith('#'));
  expect(samples).toEqual(Array(2).fill(expect.stringMatching(/^sealring_\w+\{(\w+="([^"\\]|\\["\\])*",?)+\} [01]$/)));
});

it('doctor points out a link that is far slower than the rest, but not a rail that is slow everywhere', () => {
  const states = (...hosts: number[][]) =>
    pointOutSlowLinks(
      hosts.map((gigabits, host) => ({
        host: `n${host}`,
        findings: gigabits.map((_, rail) => ({ topic: `rail ${rail}`, state: 'ok' as const, text: '' })),
        speeds: gigabits.map((speed, rail) => ({ topic: `rail ${rail}`, to: 'next', bitsPerSecond: 1e9 * speed })),
      })),
    ).map(({ findings }) => findings.map(({ state }) => state).join());
  expect(states([15], [0.02], [14], [6])).toEqual(['ok', 'warning', 'ok', 'ok']);
  expect(states([15, 1], [0.02, 1])).toEqual(['ok,ok', 'warning,ok']);
});
