/** The mpirun command line of a job. */

import { join, resolve } from 'node:path';
import { join as shellLine } from 'shlex';
import { usableCoreCount } from '../../common/cores.js';
import { coresOfEachRank } from '../cores.js';
import { forwardedVariables, rankVariables } from '../environment.js';
import type { NetworkSurvey } from '../interfaces.js';
import { type Environment, packageFile } from '../programs.js';
import { DEFAULT_FAILURE_GRACE, hostNames, hostOfEachRank, type LaunchSpec, STOP_GRACE } from '../spec.js';
import { isThisMachine, sshCommand } from '../ssh.js';
import type { Mpi } from './find.js';
import { namesForMpi, sshWrapper } from './host-names.js';
import {
  type Circumstances,
  hasCShell,
  isInAllocation,
  mayCopyBetweenProcesses,
  mpiSettings,
  WRAPPER_ON_PATH,
} from './settings.js';

export interface MpiJob extends Pick<Circumstances, 'jobFolder' | 'scratch'> {
  spec: LaunchSpec;
  /** The environment in which mpirun will start. */
  env: Environment;
  restarts: number;
  network?: NetworkSurvey;
  /** For each host, a text that is equal for two names of one machine. */
  machines?: readonly string[];
  /** The preload library's path, for a job that seals an MPI program. */
  preload?: string;
}

export interface MpirunCall {
  argv: string[];
  /** To lay over the job's environment: MPI's settings, and what the ranks are told. */
  variables: Environment;
  /** Files to write to the scratch folder first. */
  files: Record<string, string>;
}

/** Consecutive ranks on one host, as `host:count`. */
function runs(hostOfRank: readonly string[]): string[] {
  const starts = hostOfRank.flatMap((host, rank) => (host === hostOfRank[rank - 1] ? [] : [rank]));
  return starts.map((start, index) => `${hostOfRank[start]}:${(starts[index + 1] ?? hostOfRank.length) - start}`);
}

function openMpiArguments({ spec, scratch }: MpiJob, forwarded: string[], hostOfRank?: string[]): string[] {
  const ranks = hostOfEachRank(spec.placement).length;
  const hosts = hostOfRank ? runs(hostOfRank) : [`localhost:${ranks}`];
  // Open MPI refuses a second mapping, so the user's own replaces ours.
  const userMaps = spec.mpiArgs?.some((word) => /^--?(map-by|rankfile|rf)(=|$)/.test(word));
  const interleaved = hostOfRank && hosts.length > new Set(hostOfRank).size;
  // Mapping by slot begins with mpirun's own host, wherever that is in the list.
  const isOwnHostLater = hostOfRank && [...new Set(hostOfRank)].findIndex(isThisMachine) > 0;
  const rankByRank = interleaved || (isOwnHostLater && !userMaps);
  return [
    ...(rankByRank ? ['--hostfile', join(scratch, 'hosts'), '--map-by', 'seq'] : ['-H', hosts.join()]),
    ...(hostOfRank && !rankByRank && !userMaps ? ['--map-by', 'slot'] : []),
    ...forwarded.flatMap((name) => ['-x', name]),
  ];
}

/** Hydra goes round its list of hosts until all ranks are placed. It would take a host named twice for two hosts. */
function hydraHosts(hostOfRank: readonly string[]): string {
  const round = hostOfRank.findIndex((host, rank) => host !== hostOfRank[rank - 1] && hostOfRank.indexOf(host) < rank);
  if (round < 0) return runs(hostOfRank).join();
  if (hostOfRank.every((host, rank) => host === hostOfRank[rank % round]))
    return runs(hostOfRank.slice(0, round)).join();
  throw new RangeError(`MPICH places ranks in blocks or in a repeating cycle, not as ${hostOfRank.join()}`);
}

function hydraArguments({ spec, scratch }: MpiJob, forwarded: string[], hostOfRank?: string[]): string[] {
  const variables = ['-genvlist', forwarded.join()];
  if (!hostOfRank) return ['-launcher', 'fork', '-hosts', '127.0.0.1', '-iface', 'lo', ...variables];
  return [
    ...['-launcher', 'ssh', '-launcher-exec', join(scratch, 'ssh'), '-hosts', hydraHosts(hostOfRank)],
    ...(spec.networkInterfaces ? ['-iface', spec.networkInterfaces[0]] : []),
    ...variables,
  ];
}

/** Nothing is started and no host is contacted. */
export function mpirunCall(mpi: Mpi, job: MpiJob): MpirunCall {
  const { spec, env, jobFolder } = job;
  const { placement } = spec;
  const ranks = hostOfEachRank(placement).length;
  const hosts = placement.kind === 'ssh' || placement.kind === 'emulated' ? placement.kind : 'local';
  // Open MPI gets one name for each machine. Under a second name, version 5 loses its slots, and version 4 starts a
  // second daemon, which may remove the first one's files.
  const machines = mpi.flavour === 'openmpi' ? job.machines : undefined;
  const names = namesForMpi(hostNames(placement)).map((name, host, all) =>
    machines ? all[machines.indexOf(machines[host])] : name,
  );
  const hostOfRank = hosts === 'local' ? undefined : hostOfEachRank(placement).map((host) => names[host]);

  const circumstances: Circumstances = {
    ...job,
    hosts,
    hasMoreRanksThanCores: ranks > usableCoreCount(),
    mayCopyBetweenProcesses: mayCopyBetweenProcesses(),
    isInAllocation: isInAllocation(env),
    hasCShell: hasCShell(env),
    interfaces: spec.networkInterfaces,
  };
  const cores = coresOfEachRank(placement);
  const variables = {
    ...mpiSettings(mpi, circumstances, env, spec.mpiArgs),
    ...rankVariables(spec, env, jobFolder, job.restarts),
    // These are for mpi-rank.sh.
    SEALRING_RANK_PATH: env.PATH,
    SEALRING_RANK_CORES: cores?.map((own) => own.join()).join(':'),
    SEALRING_RANK_PRELOAD: job.preload && shellLine([job.preload, packageFile('dist/cli/main.js')]),
  };
  const forwarded = Object.keys(forwardedVariables(spec, { ...env, ...variables }));

  const linger = (spec.failureGrace ?? DEFAULT_FAILURE_GRACE) + STOP_GRACE + 2;
  const argv = [
    ...[mpi.mpirun, '-np', String(ranks), '-wdir', resolve(spec.cwd ?? '.')],
    ...(mpi.flavour === 'openmpi' ? openMpiArguments : hydraArguments)(job, forwarded, hostOfRank),
    ...(spec.mpiArgs ?? []),
    ...['bash', '--norc', join(jobFolder, 'mpi-rank.sh'), String(linger)],
    // As one word, because mpirun would take a ":" or an "--mca" among the arguments for its own.
    shellLine([...spec.command]),
  ];
  if (!hostOfRank) return { argv, variables, files: {} };
  const ssh = sshWrapper(sshCommand(spec, env), hostNames(placement));
  const files = { hosts: `${hostOfRank.join('\n')}\n`, ssh };
  if (!circumstances.hasCShell) return { argv, variables, files };
  const PATH = `${env.PATH}:${job.scratch}`;
  return { argv, variables: { ...variables, PATH }, files: { ...files, [WRAPPER_ON_PATH]: ssh } };
}
