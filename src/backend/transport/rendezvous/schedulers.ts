/** The variables by which a launcher that is not MPI's tells a process its place in the job. */

import { SealringError } from '../../../common/errors.js';
import { variableText } from '../../../common/variables.js';
import { isPort, parseAddress, type RendezvousAddress } from '../../links/address.js';
import type { JobId } from '../../security/job.js';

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
  jobOf?(env: Variables): JobId | undefined;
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

/**
 * Ports for a job whose user has named none. They lie below the range that Linux hands to outgoing connections, and
 * differ for seeds that are close. There are spare ones, since another job or program may have the first.
 */
function portsFor(seed: number, range: number): Pick<RendezvousAddress, 'port' | 'sparePorts'> {
  const [port, ...sparePorts] = [0, 2503, 5006].map((offset) => 20_000 + ((seed + offset) % range));
  return { port, sparePorts };
}

const torchrun: Scheduler = {
  variables: ['RANK', 'WORLD_SIZE', 'MASTER_ADDR', 'MASTER_PORT'],
  isPresent: (env) => torchrun.variables.every((name) => env[name]?.trim()),
  jobOf(env) {
    const [id, port] = [env.TORCHELASTIC_RUN_ID?.trim(), env.MASTER_PORT?.trim()];
    // Without --rdzv-id every job has the id `none`, and scripts often fix one id for all their runs.
    return id ? { job: id === 'none' ? `torchrun-${port}` : id, launch: `torchrun ${id} ${port}` } : undefined;
  },
  seatOf(env) {
    const master = wholeNumber(env, 'MASTER_PORT') ?? 0;
    const chosen = wholeNumber(env, 'SEALRING_PORT');
    if (!isPort(chosen ?? master)) refuse(env, 'MASTER_PORT', 'a port');
    const address = parseAddress(`${env.MASTER_ADDR}:${chosen ?? master}`) ?? refuse(env, 'MASTER_ADDR', 'a host');
    // With this set, torchrun's own store has MASTER_PORT. The ports next to it are those of the user's other jobs, so
    // ours is far from it, and below torchrun's usual 29400 and 29500.
    const isTaken = chosen === undefined && /^true$/i.test(env.TORCHELASTIC_USE_AGENT_STORE ?? '');
    const size = wholeNumber(env, 'WORLD_SIZE');
    // PyTorch listens on every address whatever MASTER_ADDR says, so users give `localhost` to rank 0 alone.
    const isOpen = wholeNumber(env, 'LOCAL_WORLD_SIZE') !== size;
    return {
      rendezvous: { ...address, ...(isTaken ? portsFor(master, 9000) : {}), isOpen },
      rank: wholeNumber(env, 'RANK'),
      size,
    };
  },
};

function expandRanges(pattern: string): string[] {
  const [, before, ranges, after] = /^(.*?)\[([^\]]*)\](.*)$/.exec(pattern) ?? [];
  if (ranges === undefined) return [pattern];
  const endings = expandRanges(after);
  return ranges.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-');
    const numbers = Array.from({ length: Number(last) - Number(first) + 1 }, (_, i) => String(Number(first) + i));
    return numbers.flatMap((number) => endings.map((ending) => before + number.padStart(first.length, '0') + ending));
  });
}

/** The hosts of a list in Slurm's notation, such as `gpu[07-09,12],cpu3`, each once. */
export function slurmHosts(list: string): string[] {
  return [...new Set(list.match(/(?:[^,[\s]|\[[^\]]*\])+/g)?.flatMap(expandRanges))];
}

const slurm: Scheduler = {
  variables: ['SLURM_JOB_ID', 'SLURM_STEP_ID', 'SLURM_PROCID'],
  isPresent: (env) => Boolean(env.SLURM_STEP_NUM_TASKS && env.SLURM_PROCID && env.SLURM_STEP_NODELIST),
  jobOf(env) {
    // The parts of a heterogeneous step all see the id of the first.
    const job = `${env.SLURM_JOB_ID}.${env.SLURM_STEP_ID ?? 0}`;
    return env.SLURM_JOB_ID ? { job, launch: `slurm ${job}` } : undefined;
  },
  seatOf(env) {
    const port = wholeNumber(env, 'SEALRING_PORT');
    const step = 31 * (Number(env.SLURM_JOB_ID) || 0) + (Number(env.SLURM_STEP_ID) || 0);
    // Task 0 is on the first host, except in some heterogeneous jobs and under an arbitrary distribution.
    const [first, ...spareHosts] = slurmHosts(env.SLURM_STEP_NODELIST ?? '');
    if (!first) refuse(env, 'SLURM_STEP_NODELIST', 'a list of hosts');
    const size = wholeNumber(env, 'SLURM_STEP_NUM_TASKS');
    const advice =
      `each of the ${size} tasks of this Slurm step must run the program; ` +
      'from an interactive shell, start it with `srun --overlap` or `sealring run`';
    const ports = port === undefined ? portsFor(step, 10_000) : { port };
    return {
      rendezvous: { hosts: [first], spareHosts, ...ports, isOpen: spareHosts.length > 0, advice },
      rank: wholeNumber(env, 'SLURM_PROCID'),
      size,
    };
  },
};

export const SCHEDULERS: readonly [sealring: Scheduler, torchrun: Scheduler, slurm: Scheduler] = [
  sealring,
  torchrun,
  slurm,
];
