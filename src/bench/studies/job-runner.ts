/** Starts the jobs of a study on emulated hosts, all on the same terms, and keeps a record of those terms. */

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { allowedCores } from '../../common/cores.js';
import {
  type Cluster,
  type Environment,
  interruptible,
  type LauncherName,
  type LaunchSpec,
  launch,
  startCluster,
} from '../../launch/index.js';
import { coresOfRanks, hasNetwork, placementOf, type Testbed, testbedLayout, testbedText } from '../testbed.js';

/** Without these, MPI maps a fresh buffer in each large call and spends most of its time in page faults. */
const ALLOCATOR = { MALLOC_MMAP_MAX_: '0', MALLOC_TRIM_THRESHOLD_: String(2 ** 32) };
/** The user's variables that could change a figure. Those that name a file or hold a secret are not among them. */
const TUNING_VARIABLE = /^(SEALRING|HOROVOD|UCX|OMPI_MCA|MPIR_CVAR)_(?!.*(SECRET|KEY|CACHE|TCP_CONGESTION|TEST_))/;

const assignments = (variables: [string, unknown][]): string => variables.map((pair) => pair.join('=')).join(' ');

export class JobRunner {
  /** For programs and keys. It is removed with the runner. */
  readonly folder = mkdtempSync(join(tmpdir(), 'sealring-bench-'));
  /** What the reader of the result should know, such as who was left out. */
  readonly notes = new Set<string>();
  /** Whether a job failed, although the study went on. */
  failed = false;
  /** The environment of every job, whichever contestant runs it. */
  readonly env: Environment = {
    ...ALLOCATOR,
    // The testbed sets the congestion control, for all alike.
    SEALRING_TCP_CONGESTION: undefined,
    // Sealring runs as it comes, without the profile that `tune` may have left in the user's folder.
    XDG_CONFIG_HOME: this.folder,
  };
  private readonly recorded = new Map<string, Set<string>>();

  private constructor(
    readonly progress: (message: string) => void,
    private readonly interruption: AbortSignal,
    /** A job that takes longer is taken to hang. */
    public jobLimitSeconds: number,
    private readonly launcher: LauncherName,
  ) {
    this.record('Allocator', assignments(Object.entries(ALLOCATOR)));
    const tuning = Object.entries(process.env).filter(([name]) => TUNING_VARIABLE.test(name));
    if (tuning.length > 0) this.record('Variables', assignments(tuning));
  }

  /** Nothing is left of the runner or its jobs when this settles, also after Ctrl-C. */
  static use<T>(
    progress: (message: string) => void,
    study: (runner: JobRunner) => Promise<T>,
    { jobLimitSeconds = 300, launcher = 'direct' }: { jobLimitSeconds?: number; launcher?: LauncherName } = {},
  ): Promise<T> {
    return interruptible(async (signal) => {
      const runner = new JobRunner(progress, signal, jobLimitSeconds, launcher);
      try {
        return await study(runner);
      } catch (error) {
        throw signal.aborted ? new SealringError('ERR_CLOSED', `stopped by ${signal.reason}`) : error;
      } finally {
        rmSync(runner.folder, { recursive: true, force: true });
      }
    });
  }

  /** The terms of all jobs so far, by subject. */
  get terms(): Record<string, string> {
    return Object.fromEntries([...this.recorded].map(([subject, values]) => [subject, [...values].join('; ')]));
  }

  /** Adds to the terms. */
  record(subject: string, value: string): void {
    this.recorded.set(subject, (this.recorded.get(subject) ?? new Set<string>()).add(value));
  }

  /** Prints a note once, and keeps it for the result. */
  note(text: string): void {
    if (!this.notes.has(text)) this.progress(text);
    this.notes.add(text);
  }

  /** Reports a failure, after which the study goes on. An interruption is thrown again. */
  goOnAfter(error: Error, note: string): void {
    if (this.interruption.aborted) throw error;
    this.failed = true;
    this.progress(error.message);
    this.note(note);
  }

  /** Runs a command under one of our launchers, and resolves to its standard output. */
  launch(
    testbed: Testbed,
    command: readonly string[],
    { env, launcher = this.launcher }: Pick<LaunchSpec, 'env' | 'launcher'> = {},
  ): Promise<string> {
    this.record('Our launchers', launcher);
    return this.job(testbed, async (signal) => {
      const output = { stdout: '', stderr: '' };
      const { exitCode } = await launch({
        command,
        launcher,
        env: { ...this.env, ...env },
        placement: placementOf(testbed),
        signal,
        onOutput: (stream, chunk) => {
          output[stream] += chunk;
        },
      });
      if (exitCode === 0) return output.stdout;
      throw new SealringError('ERR_PEER_LOST', `a job ended with code ${exitCode}: ${output.stderr}`);
    });
  }

  /** Makes the testbed's cluster for a job that brings its own launcher. */
  onCluster<T>(testbed: Testbed, body: (cluster: Cluster, signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.job(testbed, async (signal) => {
      const cluster = await startCluster(new Set(testbed.hostOfRank).size, testbed);
      return body(cluster, signal).finally(() => cluster.stop());
    });
  }

  private async job<T>(testbed: Testbed, body: (signal: AbortSignal) => Promise<T>): Promise<T> {
    this.interruption.throwIfAborted();
    this.record('Hosts × ranks, links', testbedText(testbed));
    const cores = coresOfRanks(testbed)?.join(' | ') ?? `any of ${allowedCores().join()}`;
    this.record('Cores of the ranks', `${cores} on ${testbedLayout(testbed)}`);
    if (hasNetwork(testbed)) this.record('Congestion control', testbed.tcp ?? "the system's");
    const overdue = AbortSignal.timeout(Math.round(1000 * this.jobLimitSeconds));
    try {
      return await body(AbortSignal.any([this.interruption, overdue]));
    } catch (cause) {
      if (!overdue.aborted) throw cause;
      throw new SealringError('ERR_TIMEOUT', `a job did not end within ${Math.round(this.jobLimitSeconds)} s`, {
        cause,
      });
    }
  }
}
