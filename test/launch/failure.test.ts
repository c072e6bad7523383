import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { canEmulate } from '../support/cluster.js';
import { runCli, SEALRING, startCommand } from '../support/command.js';
import { compileJob, LAUNCHERS, launcherVariables, lines, MPIS, scratchFolder } from './fixtures.js';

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

/** Runs a job in which rank 1 fails, and rejects unless it ends within 10 s of that. */
async function runToFailure(args: string[], launcher: (typeof LAUNCHERS)[number]) {
  const run = startCommand([...SEALRING, 'run', ...args], { env: launcherVariables(launcher) });
  await run.waitFor(/rank 1 meets its fate/);
  const failedAt = performance.now();
  const result = await run.result;
  expect(performance.now() - failedAt).toBeLessThan(10_000);
  return result;
}

// These jobs spend most of their time in the launcher's waits, so they run side by side.
describe.each(MPIS)('an MPI program under %s', (mpi) => {
  const job = compileJob(mpi, folder);

  it.concurrent.each([
    ['killed', TWO_HOSTS, 137, 'was killed by SIGKILL'],
    ['fails', [], 3, 'exited with code 3'],
    ['leaves', TWO_HOSTS, 1, 'exited while the others still needed it'],
  ])('has its rank named first (%s), and ends within 10 s', async (fate, flags, exitCode, words) => {
    const result = await runToFailure(['-np', '2', ...flags, job, fate], mpi);
    expect(result.exitCode).toBe(exitCode);
    expect(result.stderr).toMatch(new RegExp(`^sealring: rank 1 (on n1 )?${words}\n`));
  });
});

describe.each(LAUNCHERS)('under %s', (launcher) => {
  const env = launcherVariables(launcher);

  it.concurrent.each([
    ['SIGINT', [], 130],
    ['SIGTERM', TWO_HOSTS, 143],
    ['SIGKILL', [], 137],
  ] as const)('leaves nothing behind after %s', async (signal, flags, exitCode) => {
    const mark = randomUUID();
    const temporary = join(folder, mark);
    mkdirSync(temporary);
    // Where the launcher is killed the ranks are frozen too, so that only SIGKILL can end them.
    const script = `echo "key $SEALRING_KEY_FILE"; ${signal === 'SIGKILL' ? 'kill -STOP $$;' : ''} sleep 100`;
    const run = startCommand([...SEALRING, 'run', '-np', '2', ...flags, 'sh', '-c', script], {
      env: { ...env, TMPDIR: temporary },
    });
    const [, keyFile] = await run.waitFor(/key (\S+)\n.*key/);
    expect(survivors(mark).length).toBeGreaterThan(4);
    if (launcher !== 'direct') expect(readdirSync(temporary)).not.toEqual([]);
    if (flags.length === 0) expect(existsSync(keyFile)).toBe(true);
    run.kill(signal);
    expect((await run.result).exitCode).toBe(exitCode);
    const remains = () => [...survivors(mark), ...readdirSync(temporary), ...[dirname(keyFile)].filter(existsSync)];
    await vi.waitFor(() => expect(remains()).toEqual([]), { timeout: 10_000 });
  });
});

describe.each(['openmpi', 'direct'] as const)('under %s', (launcher) => {
  const env = launcherVariables(launcher);
  const meet = (fate: string, ranks: string) =>
    runToFailure(['-np', ranks, ...TWO_HOSTS, process.execPath, 'test/ranks/launch-fate.js', fate], launcher);

  it.concurrent.each([
    ['killed', 137, /^sealring: rank 1 (on n0 )?was killed by SIGKILL\n/],
    ['throws', 1, /^sealring: rank 1 (on n0 )?exited with code 1\n.*\[1\] Error: a bug in the script/s],
  ])('names a Sealring rank first (%s), though its peers fail too', async (fate, exitCode, message) => {
    expect(await meet(fate, '3')).toMatchObject({ exitCode, stderr: expect.stringMatching(message) });
  });

  it('names a rank that exits early first, and lets each survivor pass on the cause', async () => {
    const { exitCode, stderr } = await meet('exits', '4');
    expect(exitCode).not.toBe(0);
    expect(stderr).toMatch(/^(?:(?!rank \d).)*rank 1 exited/s);
    expect(stderr.match(/(?<=SealringError: )rank \d \w+/g), stderr).toEqual(Array(3).fill('rank 1 exited'));
  });

  it.concurrent('lets ranks save their work when it is interrupted', async () => {
    const script = 'trap "sleep 0.3; echo saved; exit" TERM; sleep 100 & echo up; wait';
    const run = startCommand([...SEALRING, 'run', 'sh', '-c', script], { env });
    await run.waitFor(/up/);
    run.kill('SIGINT');
    expect(await run.result).toEqual({ exitCode: 130, stdout: '[0] up\n[0] saved\n', stderr: '' });
  });

  const script = 'echo "$SEALRING_RESTARTS $(cat "$SEALRING_KEY_FILE")"; test "$SEALRING_RESTARTS" = 2';
  const restart = (limit: string) =>
    runCli(['run', '--max-restarts', limit, '--no-tag-output', 'sh', '-c', script], { env });

  it.concurrent('starts a failed job again, with a fresh key each time', async () => {
    const { exitCode, stdout, stderr } = await restart('5');
    const attempts = lines(stdout).map((line) => line.split(' '));
    expect(exitCode).toBe(0);
    expect(attempts.map(([count]) => count)).toEqual(['0', '1', '2']);
    expect(new Set(attempts.map(([, key]) => key)).size).toBe(3);
    expect(stderr).toContain('restart 2 of 5');
  });

  it.concurrent('gives up at the limit of restarts', async () => {
    const { exitCode, stdout } = await restart('1');
    expect([exitCode, lines(stdout).length]).toEqual([1, 2]);
  });
});
