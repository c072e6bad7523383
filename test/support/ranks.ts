import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { join as shellJoin } from 'shlex';
import {
  type Emulation,
  type Environment,
  type LauncherName,
  launch,
  type Placement,
  parseLayout,
} from '../../src/launch/index.js';
import { ROOT } from './command.js';

export interface RanksOptions {
  /** `1x3`, `2x2`, `3+1+2`, or the host of each rank, as in `[0, 1, 2, 0, 1, 2]`. */
  layout: string | readonly number[];
  args?: readonly string[];
  env?: Environment;
  /** Milliseconds after which the job is ended and the call rejects. */
  timeout?: number;
  /** Pretend hosts by default. Otherwise network namespaces, if `canEmulate` of ./cluster.js says they can be made. */
  emulate?: boolean | Emulation;
  /** The default is SEALRING_LAUNCHER, or else MPI. */
  launcher?: LauncherName;
  mpi?: 'openmpi' | 'mpich';
  /** Programs that some ranks run in place of the script. It needs the direct launcher. */
  commandOfRank?: Record<number, readonly string[]>;
  /** Options for node itself, such as `--expose-gc`. */
  nodeArgs?: readonly string[];
  /** Seconds that the other ranks get to report after one has failed. */
  failureGrace?: number;
  maxRestarts?: number;
  /** As `sealring run` does. Only then are the survivors' errors held back behind the launcher's verdict. */
  tagOutput?: boolean;
}

export interface RanksResult<Report> {
  exitCode: number;
  stdout: string;
  stderr: string;
  /** What each rank gave to `report` of test/ranks/report.js; `undefined` for a rank that gave nothing. */
  reports: Report[];
}

/** The variables that choose an MPI, for the build, the launcher and the ranks alike. */
export function mpiVariables(mpi: RanksOptions['mpi']): Environment {
  if (mpi === 'mpich') return { MPICC: 'mpicc.mpich' };
  return mpi === 'openmpi' ? { MPICC: undefined } : {};
}

function place(hostOfRank: readonly number[], emulate: RanksOptions['emulate']): Placement {
  if (emulate) return { kind: 'emulated', hostOfRank, required: true, ...(emulate === true ? {} : emulate) };
  return new Set(hostOfRank).size > 1 ? { kind: 'pretend', hostOfRank } : { kind: 'local', ranks: hostOfRank.length };
}

function chooseByRank(commands: RanksOptions['commandOfRank'], otherwise: readonly string[]): string[] {
  const cases = Object.entries({ ...commands, '*': otherwise }).map(
    ([rank, argv]) => `${rank}) exec ${shellJoin(argv)};;`,
  );
  return ['sh', '-c', `case $SEALRING_RANK in ${cases.join(' ')} esac`];
}

/** Runs a program of test/ranks/ (or one at an absolute path) as real ranks. A failed job resolves too. */
export async function runRanks<Report = unknown>(script: string, options: RanksOptions): Promise<RanksResult<Report>> {
  const { layout, timeout = 60_000 } = options;
  const hostOfRank = typeof layout === 'string' ? parseLayout(layout) : layout;
  const folder = mkdtempSync(join(tmpdir(), 'sealring-reports-'));
  const chunks = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  const signal = AbortSignal.timeout(timeout);
  try {
    const file = resolve(ROOT, 'test/ranks', script);
    const command = [process.execPath, ...(options.nodeArgs ?? []), file, ...(options.args ?? [])];
    const { exitCode } = await launch({
      command: options.commandOfRank ? chooseByRank(options.commandOfRank, command) : command,
      placement: place(hostOfRank, options.emulate),
      launcher: options.launcher,
      env: { ...mpiVariables(options.mpi), ...options.env, SEALRING_TEST_REPORTS: folder },
      failureGrace: options.failureGrace,
      maxRestarts: options.maxRestarts,
      tagOutput: options.tagOutput,
      signal,
      onOutput: (stream, chunk) => chunks[stream].push(chunk),
    });
    const [stdout, stderr] = [chunks.stdout, chunks.stderr].map((parts) => Buffer.concat(parts).toString());
    if (signal.aborted) throw new Error(`${script} did not end within ${timeout} ms\n${stdout}${stderr}`);
    const reports = hostOfRank.map((_, rank) => {
      const report = join(folder, `${rank}.json`);
      return existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')) : undefined;
    });
    return { exitCode, stdout, stderr, reports };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
