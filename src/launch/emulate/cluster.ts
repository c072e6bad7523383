import { execFile } from 'node:child_process';
import { chmodSync, copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { join as shellLine } from 'shlex';
import { SealringError } from '../../common/errors.js';
import { startLifeline } from '../lifeline.js';
import { plainMpirunVariables } from '../mpi/settings.js';
import { type Environment, findProgram, libexec, plainTemporaryFolder } from '../programs.js';
import type { Emulation } from '../spec.js';
import { checkLinks, type Links } from './links.js';

/**
 * Hosts n0, n1, ... made of namespaces, each with its own name, /dev/shm and links. Host h has the address
 * 10.77.r.(h+1) on rail r. Nothing in the cluster has a route to the outside.
 */
export interface Cluster {
  /** A command line that runs `command` on a host, given by number or name. Start it with `env` laid over the environment. */
  on(host: number | string, command: readonly string[], cwd?: string): string[];
  /** Puts the cluster's own `ssh` on the PATH, and lets plain mpirun work inside. */
  env: Environment;
  /** Cuts these hosts off from all others. They still reach each other, and no link goes down: packets just vanish. */
  cut(...hosts: number[]): Promise<void>;
  /** Joins these hosts, or all that were cut off, to the others again. */
  heal(...hosts: number[]): Promise<void>;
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

/** Makes an emulated cluster. It lasts until `stop`, or until this process ends. */
export async function startCluster(
  hosts: number,
  emulation: Emulation = {},
  base: Environment = process.env,
): Promise<Cluster> {
  if (hosts > MAX_HOSTS) throw new RangeError(`at most ${MAX_HOSTS} hosts can be emulated, got ${hosts}`);
  const links = checkLinks(emulation);
  const path = `${base.PATH}:/usr/sbin:/sbin`;
  const missing = ['unshare', 'nsenter', 'ip'].find((tool) => !findProgram(tool, path));
  if (missing) throw new EmulationUnavailable(`${missing} is missing: install util-linux and iproute2`);

  // Root in a container can often make namespaces only inside a user namespace, as other users must.
  if (process.geteuid?.() === 0) {
    try {
      return await build(hosts, links, { ...base, PATH: path }, false);
    } catch (error) {
      if (!(error instanceof EmulationUnavailable)) throw error;
    }
  }
  return build(hosts, links, { ...base, PATH: path }, true);
}

async function build(hosts: number, links: Links, env: Environment, ownUser: boolean): Promise<Cluster> {
  const folder = mkdtempSync(join(plainTemporaryFolder(), 'sealring-cluster-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const ssh = join(folder, 'bin', 'ssh');
  mkdirSync(join(folder, 'bin'));
  copyFileSync(libexec('hop.sh'), ssh);
  chmodSync(ssh, 0o700);

  const unshare = ['unshare', ...(ownUser ? ['--user', '--map-root-user'] : [])];
  const namespaces = ['--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const shape = [hosts, links.tcp ?? '', links.delayInMicroseconds, links.lossPerMillion, ...links.rates];
  const script = ['bash', '--norc', libexec('cluster.sh'), folder, ...shape.map(String)];
  const lifeline = await startLifeline([...unshare, ...namespaces, ...script], { env, timeout: 30 + hosts }).catch(
    (error: Error) => {
      remove();
      throw new EmulationUnavailable(error.message);
    },
  );

  const enter = [
    ...['nsenter', '-t', String(lifeline.pid), ...(ownUser ? ['--user', '--preserve-credentials'] : [])],
    ...['--net', '--mount', `--pid=/proc/${lifeline.pid}/ns/pid_for_children`, '--no-fork'],
    // This parent stays outside and outlives a signal. An orphan would hold up the cluster's removal until it is reaped.
    ...['bash', '--norc', '-c', 'trap : INT TERM; { "$@" 2>&3 3>&-; } 3>&2 2>/dev/null; exit', 'enter'],
  ];
  let islands = 0;
  /** Plugs every rail of the hosts into the switch `${prefix}${rail}`, after the `ip` commands of `prepare`. */
  const plug = async (moved: number[], prefix: string, prepare = (_: string): string[] => []): Promise<void> => {
    const commands = links.rates.flatMap((_, rail) => [
      ...prepare(prefix + rail),
      ...moved.map((host) => `link set n${host}r${rail} master ${prefix}${rail}`),
    ]);
    const running = promisify(execFile)(enter[0], [...enter.slice(1), 'ip', '-batch', '-'], { env });
    running.child.stdin?.end(`${commands.join('\n')}\n`);
    await running;
  };
  return {
    cut: (...parted) => plug(parted, `island${islands++}r`, (name) => [`link add ${name} mtu 9000 up type bridge`]),
    heal: (...joined) => plug(joined.length > 0 ? joined : [...Array(hosts).keys()], 'switch'),
    on: (host, command, cwd = process.cwd()) => [
      ...enter,
      ...[
        'bash',
        '--norc',
        ssh,
        typeof host === 'number' ? `n${host}` : host,
        `cd ${shellLine([cwd])} && exec ${shellLine([...command])}`,
      ],
    ],
    env: {
      PATH: `${join(folder, 'bin')}:${env.PATH}`,
      ...plainMpirunVariables(folder),
    },
    async stop() {
      await lifeline.release();
      remove();
    },
  };
}
