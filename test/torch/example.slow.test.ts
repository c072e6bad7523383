// `npm run check:install` trains the example on all of the data.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli, SEALRING, startCommand } from '../support/command.js';
import { PYTHON, runScript } from './python.js';

const folder = scratchFolder();
const EXAMPLE = [PYTHON, join(ROOT, 'examples/pytorch_resnet.py')];

describe.skipIf(!PYTHON || !canEmulate)('on two emulated hosts', () => {
  it('the example learns from a few images, through the int8 hook', { timeout: 300_000 }, async () => {
    const command = [...EXAMPLE, '--max-examples', '2048', '--batch-size', '32', '--int8'];
    const { exitCode, stdout, stderr } = await runScript('--launcher direct --emulate 2', command, {
      timeout: 280_000,
    });
    expect(exitCode, stderr).toBe(0);
    expect(Number(/test accuracy ([\d.]+) %/.exec(stdout)?.[1])).toBeGreaterThan(50);
  });

  it('a killed rank of the example ends the job, and is named', async () => {
    // An emulated host has its own process numbers, so the signal comes from there, once this file exists.
    const cue = join(folder, 'kill');
    const killer = '[ $RANK = 1 ] && (until [ -e "$0" ]; do sleep 0.1; done; kill -9 $$) & exec "$@"';
    const command = [...SEALRING, 'run', '--emulate', '2', 'sh', '-c', killer, cue, ...EXAMPLE];
    // A data loader that is killed leaves its temporary folder behind.
    const job = startCommand(command, { env: { TMPDIR: folder }, timeout: 110_000 });
    await job.waitFor(/step 1 of/);
    const killedAt = performance.now();
    writeFileSync(cue, '');
    const { exitCode, stderr } = await job.result;
    expect(performance.now() - killedAt).toBeLessThan(10_000);
    expect(exitCode).toBe(137);
    expect(stderr).toContain('rank 1 on n1 was killed by SIGKILL');
  });

  it('bench torch times both backends, and checks their results', async () => {
    const flags = ['--python', PYTHON, '--rows', 'allreduce,linear', '--calls', '1', '--rounds', '1', '--json'];
    const { exitCode, stdout, stderr } = await runCli(['bench', 'torch', ...flags], { timeout: 110_000 });
    expect(exitCode, stderr).toBe(0);
    expect(JSON.parse(stdout).rows.map(({ ratio }) => ratio > 0)).toEqual([true, true, true, true]);
  });
});
