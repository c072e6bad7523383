import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { join as shellLine } from 'shlex';
import { forwardedNames } from '../environment.js';
import type { NetworkSurvey } from '../interfaces.js';
import type { Environment } from '../programs.js';
import { DEFAULT_FAILURE_GRACE, hostNames, hostOfEachRank, type LaunchSpec, STOP_GRACE } from '../spec.js';
import type { Mpi } from './find.js';

export interface JobFolders {
  /** On every host: the secret and rank.sh. */
  everywhere: string;
  /** On this machine only: the host file, the ssh wrapper and MPI's own files. */
  scratch: string;
}

export interface MpirunCall {
  argv: string[];
  /** MPI's settings. They are variables, not arguments, so that the user's own win. */
  settings: Environment;
  /** Files to write to the scratch folder first. */
  files: Record<string, string>;
}

interface Job {
  spec: LaunchSpec;
  folders: JobFolders;
  network?: NetworkSurvey;
  /** Each rank's host name, or nothing when all ranks are processes of this machine's own network. */
  hostOfRank?: string[];
}

const CAP_SYS_PTRACE = 19n;

/** Container runtimes filter out the system calls with which MPI copies straight between processes. */
function crossMemoryMayBeFiltered(): boolean {
  const status = readFileSync('/proc/self/status', 'utf8');
  const capabilities = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  return /^Seccomp:\s*2/m.test(status) && ((capabilities >> CAP_SYS_PTRACE) & 1n) === 0n;
}

function openMpiSettings({ spec, folders, network, hostOfRank }: Job): Environment {
  const { placement, networkInterfaces } = spec;
  const mca: Environment = {
    hwloc_base_binding_policy: 'none',
    // The launcher gives ranks their time to stop. Open MPI would add two seconds for each host in turn.
    odls_base_sigkill_timeout: '0',
  };
  if (placement.kind !== 'ssh') {
    // Left to itself Open MPI spends a quarter of a second looking for adapters that these jobs cannot use.
    Object.assign(mca, { pml: 'ob1', btl: hostOfRank ? 'self,vader,tcp' : 'self,vader' });
    if (hostOfEachRank(placement).length > availableParallelism()) mca.mpi_yield_when_idle = '1';
  }
  if (crossMemoryMayBeFiltered()) mca.btl_vader_single_copy_mechanism = 'none';
  if (!hostOfRank) {
    mca.oob_tcp_if_include = 'lo';
    mca.orte_tmpdir_base = folders.scratch;
    mca.btl_vader_backing_directory = folders.everywhere;
  } else {
    Object.assign(mca, { plm_rsh_agent: join(folders.scratch, 'ssh'), plm_rsh_no_tree_spawn: '1' });
    if (networkInterfaces) mca.btl_tcp_if_include = mca.oob_tcp_if_include = networkInterfaces.join();
    else if (network?.ambiguous.length) {
      mca.btl_tcp_if_exclude = mca.oob_tcp_if_exclude = ['lo', ...network.ambiguous].join();
    }
  }
  const settings = Object.entries(mca).flatMap(([name, value]) => {
    // Open MPI 5 starts jobs through PRRTE, which has the launch settings under names of its own.
    const prefixes = /^(plm|oob)_/.test(name) ? ['OMPI', 'PRTE'] : ['OMPI'];
    return prefixes.map((prefix) => [`${prefix}_MCA_${prefix === 'PRTE' ? name.replace('rsh', 'ssh') : name}`, value]);
  });
  return { ...Object.fromEntries(settings), OMPI_ALLOW_RUN_AS_ROOT: '1', OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1' };
}

function ucxSettings({ spec, network, hostOfRank }: Job): Environment {
  // UCX would log to standard output, which may be a JSON document.
  const settings: Environment = { UCX_LOG_FILE: 'stderr' };
  if (!hostOfRank) settings.UCX_NET_DEVICES = 'lo';
  else if (spec.networkInterfaces) settings.UCX_NET_DEVICES = spec.networkInterfaces.join();
  else if (network?.ambiguous.length) settings.UCX_NET_DEVICES = network.usable.join();
  if (crossMemoryMayBeFiltered()) settings.UCX_TLS = '^cma';
  return settings;
}

/** Consecutive ranks on one host, as `host:count`. */
function runs(hostOfRank: readonly string[]): string[] {
  const starts = hostOfRank.flatMap((host, rank) => (host === hostOfRank[rank - 1] ? [] : [rank]));
  return starts.map((start, index) => `${hostOfRank[start]}:${(starts[index + 1] ?? hostOfRank.length) - start}`);
}

function openMpiArguments({ spec, folders, hostOfRank }: Job, forwarded: string[]): string[] {
  const ranks = hostOfEachRank(spec.placement).length;
  const hosts = hostOfRank ? runs(hostOfRank) : [`localhost:${ranks}`];
  const interleaved = hostOfRank && hosts.length > new Set(hostOfRank).size;
  return [
    ...(interleaved ? ['--hostfile', join(folders.scratch, 'hosts'), '--map-by', 'seq'] : ['-H', hosts.join()]),
    ...(hostOfRank && !interleaved ? ['--map-by', 'slot'] : []),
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

function hydraArguments({ spec, folders, hostOfRank }: Job, forwarded: string[]): string[] {
  const variables = ['-genvlist', forwarded.join()];
  if (!hostOfRank) return ['-launcher', 'fork', '-hosts', '127.0.0.1', '-iface', 'lo', ...variables];
  return [
    ...['-launcher', 'ssh', '-launcher-exec', join(folders.scratch, 'ssh'), '-hosts', hydraHosts(hostOfRank)],
    ...(spec.networkInterfaces ? ['-iface', spec.networkInterfaces[0]] : []),
    ...variables,
  ];
}

/** The mpirun command line for a job. `env` is the whole environment in which it will start. */
export function mpirunCall(
  mpi: Mpi,
  spec: LaunchSpec,
  env: Environment,
  folders: JobFolders,
  network?: NetworkSurvey,
): MpirunCall {
  const { placement } = spec;
  const names = hostNames(placement);
  const remote = placement.kind === 'ssh' || placement.kind === 'emulated';
  const hostOfRank = remote ? placement.hostOfRank.map((host) => names[host]) : undefined;
  const job: Job = { spec, folders, network, hostOfRank };

  const openMpi = mpi.flavour === 'openmpi';
  const defaults = { ...(openMpi ? openMpiSettings(job) : {}), ...ucxSettings(job) };
  // Open MPI refuses a list of interfaces to include beside one to exclude.
  const userChose = (name: string): boolean =>
    [name, name.replace('_include', '_exclude'), name.replace('_exclude', '_include')].some(
      (twin) => env[twin] !== undefined || spec.mpiArgs?.includes(twin.replace(/^\w+?_MCA_/, '')),
    );
  const settings = Object.fromEntries(Object.entries(defaults).filter(([name]) => !userChose(name)));
  const forwarded = forwardedNames(spec, { ...env, ...settings });

  const cwd = resolve(spec.cwd ?? '.');
  const linger = (spec.failureGrace ?? DEFAULT_FAILURE_GRACE) + STOP_GRACE + 2;
  const argv = [
    ...[mpi.mpirun, '-np', String(hostOfEachRank(placement).length), '-wdir', cwd],
    ...(openMpi ? openMpiArguments(job, forwarded) : hydraArguments(job, forwarded)),
    ...(spec.mpiArgs ?? []),
    ...['bash', '--norc', join(folders.everywhere, 'rank.sh'), spec.tagOutput ? '1' : '0'],
    ...[spec.outputFolder ? resolve(cwd, spec.outputFolder) : '-', String(linger)],
    // As one word, because mpirun would take a ":" or an "--mca" among the arguments for its own.
    shellLine([...spec.command]),
  ];
  return { argv, settings, files: hostOfRank ? { hosts: `${hostOfRank.join('\n')}\n` } : {} };
}
