// The launcher's warning about a job whose ranks never join.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runCli, SEALRING, startCommand } from '../support/command.js';
import { compileJob, launcherVariables, lines, MPIS, scratchFolder } from './fixtures.js';

const folder = scratchFolder();
const ADVICE = '.*`sealring run --seal-mpi`.*`import sealring.torch`.*\n';
const NEVER_JOINED = new RegExp(`^sealring: warning: no rank has joined, so nothing is sealed: ${ADVICE}$`);
const SUM = `${process.execPath} test/ranks/setup-sum.js`;

/** Leaves out the notices of a first build, and of a machine that forbids namespaces. */
const said = (stderr: string) => stderr.replace(/.*(building the|using pretend hosts).*\n/g, '');

it.concurrent('says so early, once, and says when a slow job joins after all', async () => {
  const go = join(folder, 'go');
  const script = `until test -e ${go}; do sleep 0.2; done; exec ${SUM}`;
  const job = startCommand([...SEALRING, 'run', '--emulate', '2', 'sh', '-c', script]);
  await job.waitFor(/no rank has joined/);
  writeFileSync(go, '');
  const { exitCode, stderr } = await job.result;
  const early = `sealring: warning: no rank has joined in the first 10 s, and nothing is sealed until one does: ${ADVICE}`;
  expect(said(stderr)).toMatch(new RegExp(`^${early}sealring: the first rank has joined now\n$`));
  expect(exitCode).toBe(0);
});

it.concurrent('warns of a plain MPI program, under each MPI', async () => {
  for (const mpi of MPIS) {
    const args = ['run', '--emulate', '2', '--cipher', 'aes-256-gcm', compileJob(mpi, folder)];
    const { exitCode, stdout, stderr } = await runCli(args, { env: launcherVariables(mpi) });
    expect([exitCode, lines(stdout)]).toEqual([0, ['[0] sum 1', '[1] sum 1']]);
    expect(said(stderr)).toMatch(NEVER_JOINED);
  }
});

it.concurrent('warns of a program that exits at once, wherever the job counts on sealing', async () => {
  for (const [flags, warns] of [
    ['--gloo --emulate 2', true],
    ['--emulate 2 --min-np 1', true],
    ['--gloo -np 2 --cipher aes-128-gcm', true],
    ['--gloo -np 2', false],
    ['--gloo --emulate 2 --cipher none', false],
    ['--gloo --emulate 2 --log-level error', false],
  ] as const) {
    const { exitCode, stderr } = await runCli(['run', ...flags.split(' '), 'true']);
    expect([exitCode, said(stderr)], flags).toEqual([0, warns ? expect.stringMatching(NEVER_JOINED) : '']);
  }
});

it.concurrent("is silent when a rank's child joins, with none of the rank's descriptors", async () => {
  const script = `child_process.execSync('${SUM}', { stdio: [0, 1, 2, 'ignore'] })`;
  const { stdout, stderr } = await runCli(['run', '--gloo', '--emulate', '2', process.execPath, '-e', script]);
  expect([stdout.match(/"sealed":true/g)?.length, said(stderr)]).toEqual([2, '']);
});
