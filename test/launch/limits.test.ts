// Jobs under the limits that shells and schedulers set.
import { expect, it } from 'vitest';
import { runCli } from '../support/command.js';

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
