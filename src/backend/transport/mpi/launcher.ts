/** Which MPI launcher started this process, and whether it fits the MPI that the plug-in is built for. */

import { SealringError } from '../../../common/errors.js';

export interface MpiLauncher {
  readonly name: 'Open MPI' | 'MPICH' | 'another launcher';
  /** The number of ranks, if the launcher gives it. */
  readonly size: number | undefined;
}

/** The variables that tell one rank from another. */
export const MPI_IDENTITY: readonly string[] = [
  'PMIX_NAMESPACE',
  'PMIX_RANK',
  'PMI_RANK',
  'PMI_FD',
  'PMI_SIZE',
  'SLURM_STEP_ID',
  'SLURM_PROCID',
];

export function mpiLauncherOf(env: NodeJS.ProcessEnv): MpiLauncher | undefined {
  if (env.OMPI_COMM_WORLD_SIZE) return { name: 'Open MPI', size: Number(env.OMPI_COMM_WORLD_SIZE) };
  if (env.PMI_SIZE && env.MPI_LOCALNRANKS) return { name: 'MPICH', size: Number(env.PMI_SIZE) };
  const size = env.PMI_SIZE ?? env.SLURM_STEP_NUM_TASKS;
  // A Slurm step that names its hosts and offers no PMI meets at a rendezvous instead.
  const offersPmi = env.PMI_SIZE || env.PMIX_RANK || (size && !env.SLURM_STEP_NODELIST);
  return offersPmi ? { name: 'another launcher', size: size ? Number(size) : undefined } : undefined;
}

function refuse(launcher: MpiLauncher, mpi: string, detail = ''): never {
  const advice = "start it with that MPI's mpirun, or set MPICC to the launcher's mpicc and run `sealring setup`";
  throw new SealringError(
    'ERR_CONFIG',
    `the addon is built for ${mpi}, but this job was started by ${launcher.name}${detail}; ${advice}`,
  );
}

/** Under a foreign launcher, MPI would make each process a world of one. */
export function checkLauncher(launcher: MpiLauncher, mpi: string): void {
  if (launcher.name !== 'another launcher' && (launcher.name === 'Open MPI') !== mpi.includes('Open MPI'))
    refuse(launcher, mpi);
}

export function checkWorldSize(launcher: MpiLauncher, mpi: string, size: number): void {
  if (size === 1 && (launcher.size ?? 1) > 1) refuse(launcher, mpi, `, whose ${launcher.size} ranks it cannot see`);
}
