import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';
import { copyOfRelease } from './release.js';

const cwd = copyOfRelease();

it('runs a program that uses every released option and variable, and calls none of them unknown', async () => {
  const env = { SEALRING_VECTORS: 'portable', XDG_CONFIG_HOME: cwd };
  const { exitCode, stderr } = await runCommand([process.execPath, join(ROOT, 'test/release/program.js')], {
    cwd,
    env,
  });
  expect(exitCode, stderr).toBe(0);
  expect(stderr).not.toMatch(/option/);
});
