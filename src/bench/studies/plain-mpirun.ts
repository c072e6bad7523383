import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';
import { type Emulation, type Environment, type Mpi, startCluster } from '../../launch/index.js';
import { groupBy } from '../statistics.js';

/** Emulated hosts and their links. */
export interface Testbed extends Emulation {
  hostOfRank: readonly number[];
}

export const JOB_TIME_LIMIT_MS = 300_000;

export function outnumbersCores({ hostOfRank }: Testbed): boolean {
  return hostOfRank.length > availableParallelism();
}

/** Runs a job on a new cluster with none of our launcher's settings, and resolves to its standard output. */
export async function plainMpirun(
  mpi: Mpi,
  testbed: Testbed,
  command: readonly string[],
  env: Environment,
  signal: AbortSignal,
): Promise<string> {
  const hosts = [...groupBy(testbed.hostOfRank, (host) => host)].map(([host, ranks]) => `n${host}:${ranks.length}`);
  const names = Object.keys(env);
  // Emulated hosts share their cores, and Open MPI would bind the first rank of each to the same one.
  const binding = hosts.length > 1 || outnumbersCores(testbed) ? ['--bind-to', 'none'] : [];
  const flags =
    mpi.flavour === 'openmpi'
      ? ['-H', hosts.join(), ...binding, ...names.flatMap((name) => ['-x', name])]
      : ['-launcher', 'ssh', '-launcher-exec', 'ssh', '-hosts', hosts.join()];
  const cluster = await startCluster(hosts.length, testbed);
  try {
    const [program, ...args] = cluster.on(0, [mpi.mpirun, '-np', `${testbed.hostOfRank.length}`, ...flags, ...command]);
    const options = { env: { ...process.env, ...cluster.env, ...env }, signal, timeout: JOB_TIME_LIMIT_MS };
    return (await promisify(execFile)(program, args, options)).stdout;
  } finally {
    await cluster.stop();
  }
}
