/** Whether this process is a rank of an MPI job, going by what launchers put in its environment. */

import { writeSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { SealringError } from '../../../common/errors.js';

export interface Launcher {
  readonly name: 'Open MPI' | 'MPICH' | 'another launcher';
  /** Where the launcher says. */
  readonly size: number | undefined;
}

function detect(env: NodeJS.ProcessEnv): Launcher | undefined {
  if (env.OMPI_COMM_WORLD_SIZE) return { name: 'Open MPI', size: Number(env.OMPI_COMM_WORLD_SIZE) };
  if (env.PMI_SIZE && env.MPI_LOCALNRANKS) return { name: 'MPICH', size: Number(env.PMI_SIZE) };
  const size = env.PMI_SIZE ?? env.SLURM_STEP_NUM_TASKS;
  return size || env.PMIX_RANK ? { name: 'another launcher', size: size ? Number(size) : undefined } : undefined;
}

const IDENTITY = ['PMIX_NAMESPACE', 'PMIX_RANK', 'PMI_RANK', 'PMI_FD', 'PMI_SIZE', 'SLURM_STEP_ID', 'SLURM_PROCID'];

/**
 * A rank's children and worker threads inherit its variables, so the first process to load us claims the rank.
 * The claim names the rank, because the ranks of a job that such a process launches inherit it too.
 */
function claim(env: NodeJS.ProcessEnv): Launcher | undefined {
  const launcher = isMainThread ? detect(env) : undefined;
  if (!launcher) return undefined;
  const rank = `${IDENTITY.map((name) => env[name]).join()} is `;
  if (!env.SEALRING_RANK_PID?.startsWith(rank)) env.SEALRING_RANK_PID = rank + process.pid;
  return env.SEALRING_RANK_PID === rank + process.pid ? launcher : undefined;
}

export const LAUNCHER: Launcher | undefined = claim(process.env);

/** Tells `sealring run` that this rank is the one at fault, in the format of libexec/rank.sh. */
export function announceFailure(exitCode: number): void {
  const [descriptor, rank, parent] = process.env.SEALRING_RECORDS?.split(':') ?? [];
  // Behind a wrapper such as npx, the descriptor's number may mean another file.
  if (!LAUNCHER || !rank || Number(parent) !== process.ppid) return;
  try {
    writeSync(Number(descriptor), `\x1esealring ${rank} failing ${exitCode & 255}\n`);
  } catch {
    // The launcher learns of it when the process has ended.
  }
}

function refuse(launcher: Launcher, mpi: string, detail = ''): never {
  const advice = "start it with that MPI's mpirun, or set MPICC to the launcher's mpicc and run `sealring setup`";
  throw new SealringError(
    'ERR_CONFIG',
    `the addon is built for ${mpi}, but this job was started by ${launcher.name}${detail}; ${advice}`,
  );
}

/** Under a foreign launcher, MPI would make each process a world of one. */
export function checkLauncher(launcher: Launcher, mpi: string): void {
  if (launcher.name !== 'another launcher' && (launcher.name === 'Open MPI') !== mpi.includes('Open MPI'))
    refuse(launcher, mpi);
}

export function checkWorldSize(launcher: Launcher, mpi: string, size: number): void {
  if (size === 1 && (launcher.size ?? 1) > 1) refuse(launcher, mpi, `, whose ${launcher.size} ranks it cannot see`);
}
