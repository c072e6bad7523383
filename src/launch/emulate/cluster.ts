import { chmodSync, copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { join as shellLine } from 'shlex';
import { SealringError } from '../../common/errors.js';
import { startHolder } from '../holder.js';
import { type Environment, findProgram, libexec } from '../programs.js';
import type { Emulation } from '../spec.js';

/**
 * Hosts n0, n1, ... made of namespaces, each with its own name, /dev/shm and links. Host h has the address
 * 10.77.r.(h+1) on rail r. Nothing in the cluster has a route to the outside.
 */
export interface Cluster {
  /** A command line that runs `command` on a host. Start it with `env` laid over the environment. */
  on(host: number, command: readonly string[], cwd?: string): string[];
  /** Puts the cluster's stand-in for ssh on the PATH, and lets plain mpirun work inside. */
  env: Environment;
  /** Ends every process in the cluster and removes it. */
  stop(): Promise<void>;
}

/** This machine does not let us make a cluster. */
export class EmulationUnavailable extends SealringError {
  constructor(reason: string) {
    super('ERR_CONFIG', `cannot make network namespaces here (${reason})`);
  }
}

const MAX_HOSTS = 254;
const MAX_RAILS = 16;
const RATE_PREFIXES: Record<string, number> = { '': 1, k: 1e3, m: 1e6, g: 1e9 };

function parseRate(text: string): number {
  if (text === 'none') return 0;
  const match = /^(\d+(?:\.\d+)?)\s*([kmg]?)bit(?:\/s)?$/i.exec(text);
  const rate = match ? Math.round(Number(match[1]) * RATE_PREFIXES[match[2].toLowerCase()]) : 0;
  if (rate < 1e5 || rate > 1e12) {
    throw new RangeError(`expected a rate from 100kbit to 1000gbit, or none, got ${JSON.stringify(text)}`);
  }
  return rate;
}

/** Bits per second of each rail; 0 for an unshaped one. */
export function railRates({ rails, rate = 'none' }: Emulation): number[] {
  const rates = rate.split(',').map((text) => parseRate(text.trim()));
  const count = rails ?? rates.length;
  if (!Number.isInteger(count) || count < 1 || count > MAX_RAILS) {
    throw new RangeError(`an emulated host has 1 to ${MAX_RAILS} rails, got ${count}`);
  }
  if (rates.length === 1) return new Array<number>(count).fill(rates[0]);
  if (rates.length !== count) throw new RangeError(`${rates.length} rates were given for ${count} rails`);
  return rates;
}

export async function startCluster(
  hosts: number,
  links: Emulation = {},
  base: Environment = process.env,
): Promise<Cluster> {
  if (hosts > MAX_HOSTS) throw new RangeError(`at most ${MAX_HOSTS} hosts can be emulated, got ${hosts}`);
  const rates = railRates(links);
  const path = `${base.PATH}:/usr/sbin:/sbin`;
  const missing = ['unshare', 'nsenter', 'ip'].find((tool) => !findProgram(tool, path));
  if (missing) throw new EmulationUnavailable(`${missing} is missing: install util-linux and iproute2`);

  // Root in a container often may make namespaces only inside a user namespace, like anybody else.
  if (process.geteuid?.() === 0) {
    try {
      return await build(hosts, rates, { ...base, PATH: path }, false);
    } catch (error) {
      if (!(error instanceof EmulationUnavailable)) throw error;
    }
  }
  return build(hosts, rates, { ...base, PATH: path }, true);
}

async function build(hosts: number, rates: number[], env: Environment, ownUser: boolean): Promise<Cluster> {
  const folder = mkdtempSync(join(tmpdir(), 'sealring-cluster-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const ssh = join(folder, 'bin', 'ssh');
  mkdirSync(join(folder, 'bin'));
  copyFileSync(libexec('hop.sh'), ssh);
  chmodSync(ssh, 0o700);

  const unshare = ['unshare', ...(ownUser ? ['--user', '--map-root-user'] : [])];
  const namespaces = ['--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const script = ['bash', '--norc', libexec('cluster.sh'), folder, ...[hosts, ...rates].map(String)];
  const holder = await startHolder([...unshare, ...namespaces, ...script], { env, timeout: 30 + hosts }).catch(
    (error: Error) => {
      remove();
      throw new EmulationUnavailable(error.message);
    },
  );

  const enter = [
    ...['nsenter', '-t', String(holder.pid), ...(ownUser ? ['--user', '--preserve-credentials'] : [])],
    ...['--net', '--mount', `--pid=/proc/${holder.pid}/ns/pid_for_children`, '--no-fork'],
    // This parent stays outside and outlives a signal. An orphan would hold up the cluster's removal until it is reaped.
    ...['bash', '--norc', '-c', 'trap : INT TERM; { "$@" 2>&3 3>&-; } 3>&2 2>/dev/null; exit', 'enter'],
  ];
  return {
    on: (host, command, cwd = process.cwd()) => [
      ...enter,
      ...['bash', '--norc', ssh, `n${host}`, `cd ${shellLine([cwd])} && exec ${shellLine([...command])}`],
    ],
    env: {
      PATH: `${join(folder, 'bin')}:${env.PATH}`,
      OMPI_ALLOW_RUN_AS_ROOT: '1',
      OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1',
      // Two clusters have the same host names and process ids, from which Open MPI names its files.
      OMPI_MCA_orte_tmpdir_base: folder,
    },
    async stop() {
      await holder.release();
      remove();
    },
  };
}
