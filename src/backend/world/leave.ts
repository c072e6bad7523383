/** Leaving a job: a rank stays, answering its peers, until all have left, and only then closes its rails and MPI. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../common/errors.js';
import { sleepSync } from '../../common/sleep.js';
import type { Dispatcher } from '../engine/dispatcher.js';
import { loadAddon, type NativeEngine, type NativeMpiWorld } from '../native/addon.js';
import { announceFailure, LAUNCHER } from '../transport/mpi/launcher.js';

/** After a failure, a silent rank is likely the cause of it. */
const SECONDS_AFTER_FAILURE = 3;

/** The news of a failure may need a new connection. A peer that saw this rank go first would blame it instead. */
const NEWS_MS = 500;

const MPICH_SETTLING_MS = 300;

const present = new Set<Departure>();
let everyRankLeft = true;

/**
 * In MPICH over UCX's TCP, MPI_Finalize waits for each peer's acknowledgement, and a rank that has all of its own
 * answers no more. So no rank may enter it while another is still polling the last barrier.
 */
function finalizeMpi(): void {
  const addon = loadAddon();
  if (LAUNCHER && /MPICH.*ucx/s.test(addon.mpiVersion)) sleepSync(MPICH_SETTLING_MS);
  addon.finalizeMpi();
}

/** A rank that exits without MPI_Finalize makes the launcher end the job, which is what a failure calls for. */
function onExit(code: number): void {
  const exitCode = Number(process.exitCode ?? code);
  if (exitCode !== 0 && present.size > 0) {
    // A rank whose call has failed may be only a victim, and its error names the cause.
    if (![...present].some((departure) => departure.hasFailed())) announceFailure(exitCode);
    else if (LAUNCHER) sleepSync(NEWS_MS);
  }
  try {
    const started = performance.now();
    while (exitCode === 0 && [...present].filter((departure) => !departure.poll()).length > 0)
      sleepSync(pause(started));
  } catch (error) {
    process.stderr.write(`sealring: ${(error as Error).message}\n`);
  }
  for (const departure of present) departure.abandon();
  // MPI belongs to the process, so a worker thread that ends must leave it alone.
  if (exitCode !== 0 || !LAUNCHER) return;
  if (everyRankLeft) finalizeMpi();
  else process.exitCode = 1;
}

/** MPI_Finalize waits for every rank, so it must not be called once one may be out of reach. */
export function giveUpCleanExit(): void {
  everyRankLeft = false;
}

export function departAtExit(): void {
  if (!process.listeners('exit').includes(onExit)) process.on('exit', onExit);
}

const pause = (started: number): number => Math.min(20, 0.1 + (performance.now() - started) / 20);

export class Departure {
  private readonly engine: NativeEngine;
  private state: 'present' | 'waiting' | 'gone' = 'present';
  private lastHeard = 0;
  private lastAsked = 0;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly mpi: NativeMpiWorld | undefined,
    private readonly timeout: number,
  ) {
    this.engine = dispatcher.engine;
    present.add(this);
  }

  async leave(): Promise<void> {
    for (const started = performance.now(); !this.poll(); ) await sleep(pause(started));
  }

  /** True once all ranks have left. */
  poll(): boolean {
    const { mpi } = this;
    if (this.state === 'gone') return true;
    try {
      if (this.state === 'present') {
        this.state = 'waiting';
        this.engine.leave();
        mpi?.startBarrier();
        this.lastHeard = this.lastAsked = performance.now();
      }
      if (mpi && !mpi.barrierIsDone()) return this.checkNextRank(mpi);
    } catch (error) {
      this.abandon();
      throw error;
    }
    this.release();
    mpi?.free();
    return true;
  }

  hasFailed(): boolean {
    return this.engine.hasFailed();
  }

  abandon(): void {
    if (this.mpi) giveUpCleanExit();
    this.release();
  }

  private release(): void {
    this.state = 'gone';
    present.delete(this);
    this.dispatcher.destroy();
  }

  /** A peer may work on for hours, so only silence is a reason to give up. Each rank minds the next. */
  private checkNextRank(mpi: NativeMpiWorld): false {
    const now = performance.now();
    const next = (mpi.rank() + 1) % mpi.size();
    const limit = this.engine.hasFailed() ? Math.min(this.timeout, SECONDS_AFTER_FAILURE) : this.timeout;
    if (this.engine.takePings().some(([from]) => from === next)) this.lastHeard = now;
    if (now - this.lastHeard > 1000 * limit) {
      throw new SealringError(
        'ERR_TIMEOUT',
        `rank ${next} has not answered for ${limit} s, so the job cannot end cleanly`,
      );
    }
    if (now - this.lastAsked > Math.min(500, 250 * limit)) {
      this.lastAsked = now;
      this.engine.ping(0, next, true);
    }
    return false;
  }
}
