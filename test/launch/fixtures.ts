import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { ROOT } from '../support/command.js';
import { mpiVariables } from '../support/ranks.js';

export const MPIS = ['openmpi', 'mpich'] as const;
export const LAUNCHERS = [...MPIS, 'direct'] as const;

/** As a pattern, the line with which a job on several hosts begins under MPI. */
export const MPI_WARNING = 'sealring: MPI sends .* in clear, .* add --launcher direct\n';

/** The variables that choose the direct launcher, or one MPI's. */
export function launcherVariables(launcher: (typeof LAUNCHERS)[number]) {
  return launcher === 'direct'
    ? { SEALRING_LAUNCHER: 'direct' }
    : { SEALRING_LAUNCHER: 'mpi', ...mpiVariables(launcher) };
}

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
