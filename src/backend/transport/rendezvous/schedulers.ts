/** The variables by which a launcher that is not MPI's tells a process its place in the job. */

import { SealringError } from '../../../common/errors.js';
import { variableText } from '../../../common/variables.js';
import { isPort, parseAddress, type RendezvousAddress } from '../../links/address.js';

/** A rank that joins an elastic job late has neither a number nor a size. */
export interface Seat {
  readonly rendezvous: RendezvousAddress;
  readonly rank: number | undefined;
  readonly size: number | undefined;
}

type Variables = NodeJS.ProcessEnv;

interface Scheduler {
  readonly variables: readonly string[];
  isPresent(env: Variables): boolean;
  seatOf(env: Variables): Seat;
  /** The scheduler's own id of the job. */
  jobOf?(env: Variables): string | undefined;
}

function refuse(env: Variables, name: string, expected: string): never {
  throw new SealringError('ERR_CONFIG', `${name} must be ${expected}, not ${env[name]}`);
}

export function wholeNumber(env: Variables, name: string): number | undefined {
  const text = variableText(name, env);
  if (!text) return undefined;
  return /^\d{1,7}$/.test(text) ? Number(text) : refuse(env, name, 'a whole number');
}

const sealring: Scheduler = {
  variables: ['SEALRING_RENDEZVOUS', 'SEALRING_RANK', 'SEALRING_SIZE'],
  isPresent: (env) => Boolean(env.SEALRING_RENDEZVOUS?.trim()),
  seatOf: (env) => ({
    rendezvous: parseAddress(env.SEALRING_RENDEZVOUS ?? '') ?? refuse(env, 'SEALRING_RENDEZVOUS', 'host:port'),
    rank: wholeNumber(env, 'SEALRING_RANK'),
    size: wholeNumber(env, 'SEALRING_SIZE'),
  }),
};

const torchrun: Scheduler = {
  variables: ['RANK', 'WORLD_SIZE', 'MASTER_ADDR', 'MASTER_PORT'],
  isPresent: (env) => torchrun.variables.every((name) => env[name]?.trim()),
  jobOf(env) {
    const id = env.TORCHELASTIC_RUN_ID?.trim();
    // Without --rdzv-id every job has the id `none`, and only its port is its own.
    return id === 'none' ? `torchrun-${env.MASTER_PORT?.trim()}` : id || undefined;
  },
  seatOf(env) {
    // With this set, torchrun's own store listens on MASTER_PORT.
    const taken = /^true$/i.test(env.TORCHELASTIC_USE_AGENT_STORE ?? '');
    const master = wholeNumber(env, 'MASTER_PORT') ?? 0;
    const port = wholeNumber(env, 'SEALRING_PORT') ?? (taken ? master + 1 : master);
    if (!isPort(port)) refuse(env, 'MASTER_PORT', 'a port');
    return {
      rendezvous: parseAddress(`${env.MASTER_ADDR}:${port}`) ?? refuse(env, 'MASTER_ADDR', 'a host'),
      rank: wholeNumber(env, 'RANK'),
      size: wholeNumber(env, 'WORLD_SIZE'),
    };
  },
};

/** The first host of a list in Slurm's notation: `gpu07` of `gpu[07-09,12],cpu3`. */
export function firstSlurmHost(list: string): string {
  return list.replace(/\[(\d+)[^\]]*\]/g, '$1').split(',')[0];
}

const slurm: Scheduler = {
  variables: ['SLURM_JOB_ID', 'SLURM_STEP_ID', 'SLURM_PROCID'],
  isPresent: (env) => Boolean(env.SLURM_STEP_NUM_TASKS && env.SLURM_PROCID && env.SLURM_STEP_NODELIST),
  // The parts of a heterogeneous step all see the id of the first.
  jobOf: (env) => env.SLURM_JOB_ID && `${env.SLURM_JOB_ID}.${env.SLURM_STEP_ID ?? 0}`,
  seatOf(env) {
    // Steps that share a host need different ports. These lie below the range that Linux hands to outgoing connections.
    const step = 31 * (Number(env.SLURM_JOB_ID) || 0) + (Number(env.SLURM_STEP_ID) || 0);
    const port = wholeNumber(env, 'SEALRING_PORT') ?? 20_000 + (step % 10_000);
    return {
      rendezvous: { hosts: [firstSlurmHost(env.SLURM_STEP_NODELIST ?? '')], port },
      rank: wholeNumber(env, 'SLURM_PROCID'),
      size: wholeNumber(env, 'SLURM_STEP_NUM_TASKS'),
    };
  },
};

export const SCHEDULERS: readonly [sealring: Scheduler, torchrun: Scheduler, slurm: Scheduler] = [
  sealring,
  torchrun,
  slurm,
];
