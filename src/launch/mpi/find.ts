import { spawnSync } from 'node:child_process';
import { basename, dirname, join } from 'node:path';
import { SealringError } from '../../common/errors.js';
import { canUsePlugin } from '../../setup/addon-path.js';
import { installAdvice, missingForPart } from '../../setup/system-packages.js';
import { type Environment, findProgram } from '../programs.js';

export interface Mpi {
  flavour: 'openmpi' | 'mpich';
  version: string;
  mpirun: string;
}

/** The launcher that lies beside the compiler wrapper, so that it belongs to the MPI the addon is built for. */
function findMpirun(env: Environment): string {
  if (env.SEALRING_MPIRUN) {
    const chosen = findProgram(env.SEALRING_MPIRUN, env.PATH);
    if (chosen) return chosen;
    throw new SealringError('ERR_CONFIG', `SEALRING_MPIRUN is ${env.SEALRING_MPIRUN}, which is not a program`);
  }
  const mpicc = findProgram(env.MPICC || 'mpicc', env.PATH);
  if (env.MPICC && !mpicc) throw new SealringError('ERR_CONFIG', `MPICC is ${env.MPICC}, which is not a program`);
  const suffix = mpicc ? (/\..*/.exec(basename(mpicc))?.[0] ?? '') : '';
  for (const name of ['mpirun', 'mpiexec']) {
    const found = findProgram(mpicc ? join(dirname(mpicc), name + suffix) : name, env.PATH);
    if (found) return found;
  }
  throw new SealringError(
    'ERR_CONFIG',
    mpicc ? `there is no mpirun beside ${mpicc}; name it in SEALRING_MPIRUN` : installAdvice(missingForPart('mpi')),
  );
}

/** The MPI that the environment names, or else the one on the PATH. Throws if there is none that we can drive. */
export function findMpi(env: Environment = process.env): Mpi {
  const mpirun = findMpirun(env);
  const banner = spawnSync(mpirun, ['--version'], { env, encoding: 'utf8', timeout: 20_000 }).stdout ?? '';
  const version = /\d+\.\d+(\.\d+)?/.exec(banner)?.[0] ?? 'unknown';
  if (/Open MPI|OpenRTE/.test(banner)) return { flavour: 'openmpi', version, mpirun };
  if (/HYDRA/.test(banner)) return { flavour: 'mpich', version, mpirun };
  throw new SealringError(
    'ERR_CONFIG',
    `${mpirun} is neither Open MPI's launcher nor MPICH's; start the job with it directly`,
  );
}

/**
 * Like `findMpi`, but undefined if ranks could not use that MPI, as when mpirun is there without a compiler for our
 * plug-in. It still throws if the user has named an MPI that does not exist.
 */
export function findUsableMpi(env: Environment): Mpi | undefined {
  if (env.SEALRING_MPIRUN || env.MPICC) return findMpi(env);
  if (!['mpirun', 'mpiexec'].some((name) => findProgram(name, env.PATH))) return undefined;
  if (!canUsePlugin('mpi', env)) return undefined;
  try {
    return findMpi(env);
  } catch {
    return undefined;
  }
}
