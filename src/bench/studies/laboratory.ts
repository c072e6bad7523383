/** Starts the jobs of a study on emulated hosts: Sealring, and the plaintext libraries it is measured against. */

import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SealringError } from '../../backend/index.js';
import { type Environment, findMpi, interruptible, launch, type Mpi } from '../../launch/index.js';
import { findProgram, libexec } from '../../launch/programs.js';
import { JOB_TIME_LIMIT_MS, outnumbersCores, plainMpirun, type Testbed } from './plain-mpirun.js';
import { encodePoint, type Point, parseTimings, type Timings } from './points.js';

export const CONTESTANTS = {
  sealring: 'Sealring',
  mpirun: 'Sealring, plain mpirun',
  openssl: 'Sealring, OpenSSL',
  openmpi: 'Open MPI',
  mpich: 'MPICH',
  gloo: 'Gloo',
  tcp: 'Bare TCP',
} as const;
export type Contestant = keyof typeof CONTESTANTS;

const PROBE = [process.execPath, fileURLToPath(new URL('./probe.js', import.meta.url))];
export const PYTHON = '/usr/bin/python3';
/** Without these, MPI maps a fresh buffer in each large call and spends most of its time in page faults. */
export const ALLOCATOR = { MALLOC_MMAP_MAX_: '0', MALLOC_TRIM_THRESHOLD_: String(2 ** 32) };
export const GLOO = { MASTER_ADDR: 'n0', MASTER_PORT: '29500', GLOO_SOCKET_IFNAME: 'rail0' };

interface Peer {
  mpi: Mpi;
  program: string;
}

export class Laboratory {
  private readonly folder = mkdtempSync(join(tmpdir(), 'sealring-bench-'));
  private readonly peers = new Map<Mpi['flavour'], Peer | undefined>();
  private hasTorch?: boolean;

  private constructor(
    readonly progress: (message: string) => void,
    private readonly signal: AbortSignal,
  ) {}

  /** Nothing is left of the laboratory when this settles, also after Ctrl-C. */
  static use<T>(progress: (message: string) => void, study: (lab: Laboratory) => Promise<T>): Promise<T> {
    return interruptible(async (signal) => {
      const lab = new Laboratory(progress, signal);
      try {
        return await study(lab);
      } catch (error) {
        throw signal.aborted ? new SealringError('ERR_CLOSED', `stopped by ${signal.reason}`) : error;
      } finally {
        rmSync(lab.folder, { recursive: true, force: true });
      }
    });
  }

  /** Whether it is installed, and means anything on this testbed. */
  canRun(contestant: Contestant, testbed: Testbed): boolean {
    const hosts = new Set(testbed.hostOfRank).size;
    switch (contestant) {
      case 'openmpi':
        return this.peer('openmpi') !== undefined;
      case 'mpich':
        // MPICH spins while it waits, and would be a straw man.
        return !outnumbersCores(testbed) && this.peer('mpich') !== undefined;
      case 'tcp':
        return hosts === 2 && this.peer('openmpi') !== undefined;
      case 'openssl':
        return hosts > 1;
      case 'gloo':
        this.hasTorch ??= spawnSync(PYTHON, ['-c', 'import torch.distributed'], { timeout: 60_000 }).status === 0;
        return this.hasTorch;
      default:
        return true;
    }
  }

  async time(contestant: Contestant, testbed: Testbed, points: readonly Point[]): Promise<Timings> {
    const output = await this.start(contestant, testbed, points.map(encodePoint));
    return parseTimings(output, points, CONTESTANTS[contestant]);
  }

  /** Runs a command under our launcher, and resolves to its standard output. */
  async launch(testbed: Testbed, command: readonly string[], env: Environment = {}): Promise<string> {
    const output = { stdout: '', stderr: '' };
    this.signal.throwIfAborted();
    const { exitCode } = await launch({
      command,
      env,
      // The peers run under plain mpirun, which gives no host cores of its own.
      placement: { kind: 'emulated', required: true, sharedCores: true, ...testbed },
      signal: AbortSignal.any([this.signal, AbortSignal.timeout(JOB_TIME_LIMIT_MS)]),
      onOutput: (stream, chunk) => {
        output[stream] += chunk;
      },
    });
    if (exitCode === 0) return output.stdout;
    throw new SealringError('ERR_PEER_LOST', `a job ended with code ${exitCode}: ${output.stderr}`);
  }

  private start(contestant: Contestant, testbed: Testbed, args: string[]): Promise<string> {
    const { signal } = this;
    if (contestant === 'sealring') return this.launch(testbed, [...PROBE, ...args]);
    if (contestant === 'openssl')
      return this.launch(testbed, [...PROBE, ...args], { SEALRING_CIPHER_LIBRARY: 'openssl' });
    if (contestant === 'mpirun')
      return plainMpirun(findMpi(), testbed, [...PROBE, ...args], this.ownSettings(), signal);
    if (contestant === 'gloo') {
      return this.launch(testbed, [PYTHON, libexec('peers/gloo.py'), ...args], { ...ALLOCATOR, ...GLOO });
    }
    const peer = this.peer(contestant === 'mpich' ? 'mpich' : 'openmpi');
    if (!peer) throw new SealringError('ERR_CONFIG', `${CONTESTANTS[contestant]} needs an MPI that is not installed`);
    const env = { ...ALLOCATOR, ...(outnumbersCores(testbed) ? { OMPI_MCA_mpi_yield_when_idle: '1' } : {}) };
    return plainMpirun(peer.mpi, testbed, [peer.program, contestant === 'tcp' ? 'tcp' : 'mpi', ...args], env, signal);
  }

  /** The user's settings, and a fresh secret as a user of plain mpirun would make one. */
  private ownSettings(): Environment {
    const keyFile = join(this.folder, 'key');
    writeFileSync(keyFile, randomBytes(32).toString('hex'), { mode: 0o600 });
    const settings = Object.entries(process.env).filter(([name]) => /^(SEALRING|UCX)_(?!.*(SECRET|KEY))/.test(name));
    return { ...Object.fromEntries(settings), SEALRING_KEY_FILE: keyFile };
  }

  private peer(flavour: Mpi['flavour']): Peer | undefined {
    if (!this.peers.has(flavour)) this.peers.set(flavour, this.compile(flavour));
    return this.peers.get(flavour);
  }

  private compile(flavour: Mpi['flavour']): Peer | undefined {
    const compiler = findProgram(`mpicc.${flavour}`) ?? findProgram('mpicc');
    const mpi = compiler && findMpi({ ...process.env, MPICC: compiler, SEALRING_MPIRUN: undefined });
    if (!mpi || mpi.flavour !== flavour) return undefined;
    const program = join(this.folder, flavour);
    const { status, stderr } = spawnSync(compiler, ['-O2', '-o', program, libexec('peers/mpi.c')], {
      encoding: 'utf8',
    });
    if (status !== 0) throw new SealringError('ERR_CONFIG', `${compiler} cannot build the peer program: ${stderr}`);
    return { mpi, program };
  }
}
