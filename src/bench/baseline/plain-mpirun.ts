/** Runs jobs under MPI's own launcher, with none of ours in between. */

import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SealringError } from '../../backend/index.js';
import { allowedCores } from '../../common/cores.js';
import { type Cluster, type Environment, findMpi, findProgram, libexec, type Mpi } from '../../launch/index.js';
import { coresOfRanks, outnumbersCores, ranksOfEachHost, type Testbed } from '../testbed.js';

export interface InstalledMpi extends Mpi {
  compiler: string;
}

const installed = new Map<Mpi['flavour'] | undefined, InstalledMpi | undefined>();

function lookFor(flavour?: Mpi['flavour']): InstalledMpi | undefined {
  const names = flavour ? [`mpicc.${flavour}`, 'mpicc'] : [process.env.MPICC || 'mpicc'];
  const compiler = names.map((name) => findProgram(name)).find(Boolean);
  if (!compiler) return undefined;
  try {
    const mpi = findMpi(flavour ? { ...process.env, MPICC: compiler, SEALRING_MPIRUN: undefined } : process.env);
    return mpi.flavour === (flavour ?? mpi.flavour) ? { ...mpi, compiler } : undefined;
  } catch (error) {
    if (error instanceof SealringError) return undefined;
    throw error;
  }
}

/**
 * The installed MPI of that flavour or, without a flavour, the one that Sealring uses. Undefined unless its compiler is
 * installed too.
 */
export function installedMpi(flavour?: Mpi['flavour']): InstalledMpi | undefined {
  if (!installed.has(flavour)) installed.set(flavour, lookFor(flavour));
  return installed.get(flavour);
}

/** Compiles libexec/peers/mpi.c into `folder`, once, and gives the program's path. */
export function timingProgram({ flavour, compiler }: InstalledMpi, folder: string): string {
  const program = join(folder, flavour);
  if (existsSync(program)) return program;
  const { status, stderr } = spawnSync(compiler, ['-O2', '-o', program, libexec('peers/mpi.c')], { encoding: 'utf8' });
  if (status !== 0) throw new SealringError('ERR_CONFIG', `${compiler} cannot build the peer program: ${stderr}`);
  return program;
}

/** The flags with which this MPI does best on the testbed. It chooses its own algorithms, as Sealring does. */
export function bestFlags({ flavour }: Mpi, testbed: Testbed): string[] {
  // MPI's own binding would put the first rank of every emulated host on the same core.
  if (flavour === 'mpich') return ['-bind-to', 'none'];
  return ['--bind-to', 'none', ...(outnumbersCores(testbed) ? ['--mca', 'mpi_yield_when_idle', '1'] : [])];
}

/**
 * One core for each rank, as MPI binds them on real hosts. If there are too few cores, its ranks get the same cores as
 * Sealring's.
 */
export function bestCores(testbed: Testbed): number[][] | undefined {
  const cores = allowedCores();
  return outnumbersCores(testbed) ? coresOfRanks(testbed) : testbed.hostOfRank.map((_, rank) => [cores[rank]]);
}

const FINALIZE_MS = 1000;

export interface MpirunJob {
  mpi: Mpi;
  testbed: Testbed;
  flags: readonly string[];
  /** Of each rank. */
  cores?: readonly (readonly number[])[];
  command: readonly string[];
  env: Environment;
  signal: AbortSignal;
}

/** The start of a command line that confines each rank to its cores. Each MPI sets one of the two variables. */
function confined(cores: MpirunJob['cores']): string[] {
  if (!cores) return [];
  const script = `cores=(${cores.join(' ')}); exec taskset -c "\${cores[OMPI_COMM_WORLD_RANK + PMI_RANK]}" "$@"`;
  return ['bash', '--norc', '-c', script, 'pin'];
}

/** Runs a job on a cluster that was made for its testbed, and resolves to its standard output. */
export async function plainMpirun(cluster: Cluster, settings: MpirunJob): Promise<string> {
  const { mpi, testbed, flags, cores, command, env, signal } = settings;
  const hosts = ranksOfEachHost(testbed)
    .map((ranks, host) => `n${host}:${ranks}`)
    .join();
  const forwarded = Object.keys(env).filter((name) => env[name] !== undefined);
  const placement =
    mpi.flavour === 'openmpi'
      ? ['-H', hosts, ...forwarded.flatMap((name) => ['-x', name])]
      : ['-launcher', 'ssh', '-launcher-exec', 'ssh', '-hosts', hosts];
  const mpirun = [mpi.mpirun, '-np', `${testbed.hostOfRank.length}`, ...placement, ...flags];
  const [program, ...args] = cluster.on(0, [...mpirun, ...confined(cores), ...command]);
  const job = promisify(execFile)(program, args, { env: { ...process.env, ...cluster.env, ...env }, signal });
  // MPICH over TCP now and then hangs in MPI_Finalize. All is measured by then, and the job ends with its cluster.
  const done = new Promise<{ stdout: string }>((resolve) => {
    let stdout = '';
    job.child.stdout?.on('data', (chunk) => {
      stdout += chunk;
      if (/^done$/m.test(stdout)) setTimeout(resolve, FINALIZE_MS, { stdout }).unref();
    });
  });
  return (await Promise.race([job, done])).stdout;
}
