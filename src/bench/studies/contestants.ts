/** Who can be timed in a race: Sealring in several set-ups, and the libraries that a user might take instead. */

import { randomBytes } from 'node:crypto';
import { accessSync, constants, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findProgram, type LaunchSpec, type Mpi } from '../../launch/index.js';
import {
  bestCores,
  bestFlags,
  type InstalledMpi,
  installedMpi,
  plainMpirun,
  timingProgram,
} from '../baseline/plain-mpirun.js';
import { TUNNEL, throughWireGuard } from '../baseline/wireguard.js';
import { coresOfRanks, hasNetwork, outnumbersCores, ranksOfEachHost, type Testbed } from '../testbed.js';
import type { JobRunner } from './job-runner.js';
import { encodePoint, KiB, MiB, type Point, parseTimings, type Timings } from './points.js';
import { pythonPackage, runPyTorch } from './pytorch.js';

export interface Job {
  runner: JobRunner;
  testbed: Testbed;
  points: readonly Point[];
  /** The contestant's. */
  label: string;
}

export interface Contestant {
  label: string;
  /** Why it cannot run on this machine, if it cannot. */
  missing?(): string | undefined;
  /** Whether it means anything on this testbed. The default is true. */
  suits?(testbed: Testbed): boolean;
  /** The calls that it is timed on. The default is all. */
  collectives?: readonly Point['collective'][];
  /** Roughly how many times as long as MPI it takes here. One that is much slower makes fewer calls. */
  slowdown?(testbed: Testbed): number;
  /** It runs in only one round out of this many, because no headline figure depends on it. */
  roundsApart?: number;
  /** Resolves to the output of its timing program. */
  start(job: Job): Promise<string>;
}

const PROBE = [process.execPath, fileURLToPath(new URL('./probe.js', import.meta.url))];
const PAPERS_CALLS = ['allreduce', 'allgather'] as const;
const ONCE = Number.POSITIVE_INFINITY;
const MPI_NAMES = { openmpi: 'Open MPI', mpich: 'MPICH' };

const missingMpi = (flavour?: Mpi['flavour']) => (): string | undefined =>
  installedMpi(flavour) ? undefined : `${flavour ? MPI_NAMES[flavour] : 'MPI'} is not installed with its mpicc`;

function missingWireGuard(): string | undefined {
  if (!findProgram('wireguard-go') || !findProgram('wg')) return 'wireguard-go and wireguard-tools are not installed';
  try {
    accessSync('/dev/net/tun', constants.R_OK | constants.W_OK);
  } catch {
    return 'this user cannot open /dev/net/tun';
  }
  return missingMpi('openmpi')();
}

function sealring({ runner, testbed, points }: Job, how: Pick<LaunchSpec, 'env' | 'launcher'> = {}): Promise<string> {
  return runner.launch(testbed, [...PROBE, ...points.map(encodePoint)], how);
}

/** A fresh secret is made as a user of plain mpirun would make one. */
function sealringUnderPlainMpirun({ runner, testbed, points }: Job): Promise<string> {
  const mpi = installedMpi() as InstalledMpi;
  const keyFile = join(runner.folder, 'key');
  writeFileSync(keyFile, randomBytes(32).toString('hex'), { mode: 0o600 });
  const command = [...PROBE, ...points.map(encodePoint)];
  const job = { mpi, testbed, flags: bestFlags(mpi, testbed), cores: coresOfRanks(testbed), command };
  const env = { ...runner.env, SEALRING_KEY_FILE: keyFile };
  return runner.onCluster(testbed, (cluster, signal) => plainMpirun(cluster, { ...job, env, signal }));
}

/** libexec/peers/mpi.c, which calls MPI or uses bare sockets. */
function peerInC(flavour: Mpi['flavour'], way: 'mpi' | 'tcp' | 'wireguard'): Contestant['start'] {
  return ({ runner, testbed, points, label }) => {
    const mpi = installedMpi(flavour) as InstalledMpi;
    const tunnel = ['--mca', 'pml', 'ob1', '--mca', 'btl_tcp_if_include', TUNNEL];
    const flags = [...bestFlags(mpi, testbed), ...(way === 'wireguard' ? tunnel : [])];
    const command = [timingProgram(mpi, runner.folder), way === 'tcp' ? 'tcp' : 'mpi', ...points.map(encodePoint)];
    runner.record(
      label,
      `${MPI_NAMES[flavour]} ${mpi.version} ${flags.join(' ')}${outnumbersCores(testbed) ? '' : ', a core each'}`,
    );
    return runner.onCluster(testbed, (cluster, signal) => {
      const run = () =>
        plainMpirun(cluster, { mpi, testbed, flags, cores: bestCores(testbed), command, env: runner.env, signal });
      const leastBytes = points.reduce((sum, { bytes, calls }) => sum + bytes * calls, 0);
      return way === 'wireguard' ? throughWireGuard(cluster, testbed, leastBytes, run) : run();
    });
  };
}

/**
 * What the papers measure their algorithms against: MVAPICH's usual algorithm for each size with every message
 * between hosts sealed (Gavahi et al., section on Table III), and the naive all-gather (Sadeghi Lahijani et al.).
 */
function papersBaseline({ collective, bytes }: Point): string {
  if (collective === 'allgather') return 'naive';
  if (bytes <= 2 * KiB) return 'sl-rd';
  return bytes <= MiB ? 'rs' : 'ring';
}

const contestants = {
  sealring: { label: 'Sealring', start: (job) => sealring(job) },
  sealringMpi: {
    label: "Sealring, MPI's launcher",
    missing: missingMpi(),
    start: (job) => sealring(job, { launcher: 'mpi' }),
  },
  mpirun: { label: 'Sealring, plain mpirun', missing: missingMpi(), start: sealringUnderPlainMpirun },
  openssl: {
    label: 'Sealring, OpenSSL',
    suits: hasNetwork,
    roundsApart: 2,
    start: (job) => sealring(job, { env: { SEALRING_CIPHER_LIBRARY: 'openssl' } }),
  },
  openmpi: { label: 'Open MPI', missing: missingMpi('openmpi'), start: peerInC('openmpi', 'mpi') },
  mpich: {
    label: 'MPICH',
    missing: missingMpi('mpich'),
    // It spins while it waits, and so keeps other ranks off a shared core.
    slowdown: (testbed) => (outnumbersCores(testbed) ? 4 : 1),
    start: peerInC('mpich', 'mpi'),
  },
  wireguard: {
    label: 'Open MPI through user-space WireGuard',
    missing: missingWireGuard,
    suits: hasNetwork,
    collectives: PAPERS_CALLS,
    slowdown: () => 12,
    roundsApart: ONCE,
    start: peerInC('openmpi', 'wireguard'),
  },
  papers: {
    label: "The papers' encrypted baseline",
    missing: missingMpi(),
    suits: hasNetwork,
    collectives: PAPERS_CALLS,
    roundsApart: 2,
    start(job) {
      const points = job.points.map((point) => ({ ...point, variant: papersBaseline(point) }));
      return sealring({ ...job, points }, { launcher: 'mpi', env: { SEALRING_RAILS: 'mpi' } });
    },
  },
  gloo: {
    label: 'Plaintext Gloo',
    missing: () => (pythonPackage('torch') ? undefined : 'python3-torch is not installed'),
    collectives: PAPERS_CALLS,
    slowdown: () => 4,
    roundsApart: ONCE,
    start: ({ runner, testbed, points }) => runPyTorch(runner, testbed, 'gloo.py', points.map(encodePoint)),
  },
  tcp: {
    label: 'Bare TCP',
    missing: missingMpi('openmpi'),
    suits: (testbed) => ranksOfEachHost(testbed).length === 2,
    collectives: PAPERS_CALLS,
    roundsApart: 2,
    start: peerInC('openmpi', 'tcp'),
  },
} satisfies Record<string, Contestant>;

export type ContestantName = keyof typeof contestants;
export const CONTESTANTS: Record<ContestantName, Contestant> = contestants;

/** Runs one job of a contestant. It rejects if any element of a result was wrong. */
export async function timeContestant(
  runner: JobRunner,
  name: ContestantName,
  testbed: Testbed,
  points: readonly Point[],
): Promise<Timings> {
  const { label, start } = CONTESTANTS[name];
  const timings = parseTimings(await start({ runner, testbed, points, label }), points, label);
  if (timings.setUp) runner.record(label, timings.setUp);
  return timings;
}
