import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { ROOT } from '../support/command.js';
import { mpiVariables } from '../support/ranks.js';

export const MPIS = ['openmpi', 'mpich'] as const;

/** A folder that goes when the file's tests are done. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-test-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Compiles job.c for one MPI. */
export function compileJob(mpi: (typeof MPIS)[number], folder: string): string {
  const program = join(folder, `job-${mpi}`);
  execFileSync(mpiVariables(mpi).MPICC ?? 'mpicc', [join(ROOT, 'test/launch/job.c'), '-o', program]);
  return program;
}

export function lines(text: string): string[] {
  return text.split('\n').filter(Boolean).sort();
}
