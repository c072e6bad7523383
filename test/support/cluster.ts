import { type Cluster, type Emulation, EmulationUnavailable, startCluster } from '../../src/launch/index.js';
import { type CommandOptions, type CommandResult, ROOT, type RunningCommand, startCommand } from './command.js';

type HostOptions = CommandOptions & { host?: number };

/**
 * Hosts n0, n1, ... with links rail0, rail1, ...; host h is 10.77.r.(h+1) on rail r. Commands run on n0 unless told
 * otherwise, as the cluster's root. Inside, `ssh n1 ...`, `mpirun -H n0,n1` and `sealring run -H n0,n1` all work.
 */
export interface TestCluster extends Pick<Cluster, 'cut' | 'heal'> {
  /** A string is a bash command line. */
  run(command: string | readonly string[], options?: HostOptions): Promise<CommandResult>;
  /** For what runs beside a job, such as tcpdump. Whatever still runs ends with the cluster. */
  start(command: string | readonly string[], options?: HostOptions): RunningCommand;
}

type Shape = Emulation & { hosts: number };

/** A cluster for several tests to share. Call `stop` after the last. */
export async function openCluster(shape: Shape): Promise<TestCluster & Pick<Cluster, 'stop'>> {
  const cluster = await startCluster(shape.hosts, shape);
  const start: TestCluster['start'] = (command, options = {}) => {
    const argv = typeof command === 'string' ? ['bash', '--norc', '-c', command] : command;
    const env = { ...cluster.env, ...options.env };
    return startCommand(cluster.on(options.host ?? 0, argv, options.cwd ?? ROOT), { ...options, env });
  };
  const { cut, heal, stop } = cluster;
  return { cut, heal, stop, start, run: (command, options) => start(command, options).result };
}

/** Runs `body` on a cluster of its own. */
export async function withCluster<T>(shape: Shape, body: (cluster: TestCluster) => Promise<T>): Promise<T> {
  const cluster = await openCluster(shape);
  try {
    return await body(cluster);
  } finally {
    await cluster.stop();
  }
}

/** False in containers that forbid namespaces: `it.skipIf(!canEmulate)`. */
export const canEmulate: boolean = await withCluster({ hosts: 1 }, async () => true).catch((error) => {
  if (error instanceof EmulationUnavailable) return false;
  throw error;
});
