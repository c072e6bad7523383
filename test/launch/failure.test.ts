import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { runCli, SEALRING, startCommand } from '../support/command.js';
import { mpiVariables } from '../support/ranks.js';
import { compileJob, lines, MPIS, scratchFolder } from './fixtures.js';

const folder = scratchFolder();
const TWO_HOSTS = canEmulate ? ['--emulate', '2'] : [];

/** The processes that carry `mark` in their environment. */
function survivors(mark: string): string[] {
  return readdirSync('/proc').filter((pid) => {
    try {
      return /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/environ`, 'latin1').includes(mark);
    } catch {
      return false;
    }
  });
}

describe.each(MPIS)('under %s', (mpi) => {
  const env = mpiVariables(mpi);
  const job = compileJob(mpi, folder);

  it.each([
    ['killed', TWO_HOSTS, 137, 'was killed by SIGKILL'],
    ['fails', [], 3, 'exited with code 3'],
    ['leaves', TWO_HOSTS, 1, 'exited while the others still needed it'],
  ])('names a rank first (%s), and ends within 10 s', async (fate, flags, exitCode, words) => {
    const result = await runCli(['run', '-np', '2', ...flags, job, fate], { env, timeout: 10_000 });
    expect(result.exitCode).toBe(exitCode);
    expect(result.stderr).toMatch(new RegExp(`^sealring: rank 1 (on n1 )?${words}\n`));
  });

  it.each([
    ['SIGINT', [], 130],
    ['SIGTERM', TWO_HOSTS, 143],
    ['SIGKILL', [], 137],
  ] as const)('leaves nothing behind after %s', async (signal, flags, exitCode) => {
    const mark = randomUUID();
    const temporary = join(folder, mark);
    mkdirSync(temporary);
    const script = 'echo "key $SEALRING_KEY_FILE"; sleep 100';
    const run = startCommand([...SEALRING, 'run', '-np', '2', ...flags, 'sh', '-c', script], {
      env: { ...env, TMPDIR: temporary },
    });
    const [, keyFile] = await run.waitFor(/key (\S+)\n.*key/);
    expect(survivors(mark).length).toBeGreaterThan(4);
    expect(readdirSync(temporary)).not.toEqual([]);
    run.kill(signal);
    expect((await run.result).exitCode).toBe(exitCode);
    const remains = () => [...survivors(mark), ...readdirSync(temporary), ...[dirname(keyFile)].filter(existsSync)];
    await expect.poll(remains, { timeout: 5000 }).toEqual([]);
  });
});

it.each([
  ['killed', /^sealring: rank 1 (on n0 )?was killed by SIGKILL\n/],
  ['throws', /^sealring: rank 1 (on n0 )?exited with code 1\n.*\[1\] Error: a bug in the script/s],
  ['exits', /^(?:(?!rank \d).)*rank 1 exited/s],
])('names a Sealring rank first (%s), though its peers fail too', async (fate, message) => {
  const command = [process.execPath, 'test/ranks/launch-fate.js', fate];
  const { exitCode, stderr } = await runCli(['run', '-np', '3', ...TWO_HOSTS, ...command]);
  expect(exitCode).not.toBe(0);
  expect(stderr).toMatch(message);
});

it('lets a survivor pass on the cause before it exits', async () => {
  const command = [process.execPath, 'test/ranks/launch-fate.js', 'exits'];
  const { stderr } = await runCli(['run', '-np', '4', ...TWO_HOSTS, ...command]);
  expect(stderr.match(/(?<=SealringError: )rank \d \w+/g)).toEqual(Array(3).fill('rank 1 exited'));
});

it('lets ranks save their work when it is interrupted', async () => {
  const script = 'trap "sleep 0.3; echo saved; exit" TERM; echo up; sleep 100 & wait';
  const run = startCommand([...SEALRING, 'run', 'sh', '-c', script]);
  await run.waitFor(/up/);
  run.kill('SIGINT');
  expect(await run.result).toEqual({ exitCode: 130, stdout: '[0] up\n[0] saved\n', stderr: '' });
});

describe('--max-restarts', () => {
  const script = 'echo "$SEALRING_RESTARTS $(cat "$SEALRING_KEY_FILE")"; test "$SEALRING_RESTARTS" = 2';
  const run = (limit: string) => runCli(['run', '--max-restarts', limit, '--no-tag-output', 'sh', '-c', script]);

  it('starts a failed job again, with a fresh key each time', async () => {
    const { exitCode, stdout, stderr } = await run('5');
    const attempts = lines(stdout).map((line) => line.split(' '));
    expect(exitCode).toBe(0);
    expect(attempts.map(([count]) => count)).toEqual(['0', '1', '2']);
    expect(new Set(attempts.map(([, key]) => key)).size).toBe(3);
    expect(stderr).toContain('restart 2 of 5');
  });

  it('gives up at the limit', async () => {
    const { exitCode, stdout } = await run('1');
    expect([exitCode, lines(stdout).length]).toEqual([1, 2]);
  });
});
