import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll } from 'vitest';
import { locatePart } from '../../src/setup/addon-path.js';
import { ROOT } from '../support/command.js';

export const LIBRARY = locatePart('library');
export const HELPER = join(ROOT, 'dist/helper/main.js');

const folder = mkdtempSync(join(tmpdir(), 'sealring-c-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** Compiles a C program of test/ against the library, with the same sanitizers. Gives the start of its command line. */
export function buildProgram(source: string): string[] {
  const program = join(folder, basename(source, '.c'));
  const sanitize = process.env.SEALRING_SANITIZE ? [`-fsanitize=${process.env.SEALRING_SANITIZE}`, '-g'] : [];
  const flags = ['-O1', '-Wall', '-Wextra', '-Werror', '-pthread', `-I${join(ROOT, 'native')}`, ...sanitize];
  execFileSync('cc', [...flags, join(ROOT, 'test', source), LIBRARY, '-lm', '-o', program]);
  // The helper is Node with no sanitizer's runtime in it, so it must load the plain core.
  return ['/usr/bin/env', '-u', 'SEALRING_SANITIZE', program, HELPER];
}
