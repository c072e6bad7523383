/** Whether this process is a rank, going by what launchers and schedulers put in its environment. */

import { createHash } from 'node:crypto';
import { isMainThread } from 'node:worker_threads';
import { SealringError } from '../../common/errors.js';
import type { Core } from '../core/core.js';
import type { JobId } from '../security/job.js';
import { MPI_IDENTITY, type MpiLauncher, mpiLauncherOf } from './mpi/launcher.js';
import { SCHEDULERS, type Seat } from './rendezvous/schedulers.js';

/** `job` is the scheduler's id of the job, where all its ranks are sure to see the same. */
export type Identity = ({ readonly mpi: MpiLauncher } | { readonly seat: () => Seat }) & { readonly job?: JobId };

interface Source {
  /** The variables that tell one rank from another. */
  readonly variables: readonly string[];
  readonly identity: Identity | undefined;
}

/** Several may be present, as when Slurm starts mpirun or torchrun. The innermost comes first. */
function sourcesOf(env: NodeJS.ProcessEnv): Source[] {
  const [own, torchrun, slurm] = SCHEDULERS.map(({ variables, isPresent, seatOf, jobOf }) => ({
    variables,
    identity: isPresent(env) ? { seat: () => seatOf(env), job: jobOf?.(env) } : undefined,
  }));
  const launcher = mpiLauncherOf(env);
  // Under mpirun a step is only how its daemons were started, and the ranks on mpirun's own host are in none.
  const job = launcher && launcher.name !== 'another launcher' ? undefined : slurm.identity?.job;
  const mpi = { variables: MPI_IDENTITY, identity: launcher && { mpi: launcher, job } };
  // Some MPIs learn of their job from Slurm's own variables, so they can be asked for.
  if (env.SEALRING_BOOTSTRAP === 'mpi' && slurm.identity) {
    slurm.identity = undefined;
    mpi.identity ??= { mpi: { name: 'another launcher', size: Number(env.SLURM_STEP_NUM_TASKS) }, job };
  }
  return env.TORCHELASTIC_RUN_ID ? [own, torchrun, mpi, slurm] : [own, mpi, torchrun, slurm];
}

/**
 * A rank's children inherit its variables, so the first process to load Sealring claims the rank.
 * A claim names the rank that it is for, because the ranks of a job that such a process launches inherit it too.
 */
export function identitiesOfProcess(env: NodeJS.ProcessEnv): Identity[] {
  const owners = new Map(
    Array.from(env.SEALRING_RANK_PID?.matchAll(/(\w+)=(\d+)/g) ?? [], ([, rank, pid]) => [rank, pid]),
  );
  const claimed = sourcesOf(env).flatMap(({ variables, identity }) => {
    if (!identity) return [];
    const values = variables.map((name) => `${name}=${env[name]}`).join();
    const rank = createHash('sha256').update(values).digest('hex').slice(0, 16);
    if (!owners.has(rank)) owners.set(rank, String(process.pid));
    return owners.get(rank) === String(process.pid) ? [identity] : [];
  });
  if (owners.size > 0) env.SEALRING_RANK_PID = Array.from(owners, (claim) => claim.join('=')).join();
  return claimed;
}

/** A worker thread is no rank; see worker-thread.ts. */
const claimRanks = (env: NodeJS.ProcessEnv): Identity[] => (isMainThread ? identitiesOfProcess(env) : []);

// A script may start a child before it calls `init`.
claimRanks(process.env);

/** What this process is a rank of, if anything. */
export function findIdentity(): Identity | undefined {
  const wanted = process.env.SEALRING_BOOTSTRAP;
  if (wanted && wanted !== 'mpi' && wanted !== 'rendezvous') {
    throw new SealringError('ERR_CONFIG', `SEALRING_BOOTSTRAP must be mpi or rendezvous, not ${wanted}`);
  }
  return claimRanks(process.env).find((identity) => !wanted || 'mpi' in identity === (wanted === 'mpi'));
}

/** Tells `sealring run` that this rank is the one at fault, before its peers can notice and fail too. */
export function announceFailure(core: Core, exitCode: number): void {
  const [descriptor, rank, parent] = process.env.SEALRING_RECORDS?.split(':') ?? [];
  // Behind a wrapper such as npx, the descriptor's number may mean another file.
  if (!rank || Number(parent) !== core.facts.parentPid || claimRanks(process.env).length === 0) return;
  try {
    core.commands.write(Number(descriptor), `\x1esealring ${rank} failing ${exitCode & 255}\n`);
  } catch {
    // The launcher learns of it when the process has ended.
  }
}
