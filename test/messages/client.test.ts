import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { launch } from '../../src/launch/index.js';
import { locatePart } from '../../src/setup/addon-path.js';
import { ROOT } from '../support/command.js';

it('a C program sends, probes, claims, cancels and makes groups, from several threads', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-messages-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [program, library] = [join(folder, 'client'), locatePart('library')];
  const flags = ['-Wall', '-Wextra', '-Werror', '-pthread', '-Inative', `-Wl,-rpath,${dirname(library)}`];
  await promisify(execFile)('cc', [...flags, 'test/messages/client.c', library, '-o', program], { cwd: ROOT });
  let output = '';
  const { exitCode } = await launch({
    command: [program, join(ROOT, 'dist/helper/main.js')],
    placement: { kind: 'pretend', hostOfRank: [0, 0, 1] },
    launcher: 'direct',
    signal: AbortSignal.timeout(60_000),
    onOutput: (_, chunk) => (output += chunk),
  });
  expect(output.trim().split('\n').sort()).toEqual([0, 1, 2].map((rank) => `rank ${rank} is right`));
  expect(exitCode).toBe(0);
}, 240_000);
