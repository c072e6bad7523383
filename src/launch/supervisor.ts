/** Watches the ranks of a job under either launcher. It names the first to fail, and then ends the others. */
import { CONNECTION_LOST } from './agent/host-agent.js';
import { describeStatus, statusOfSignal } from './interruption.js';
import type { JobHosts } from './job-hosts.js';
import { JobOutput } from './job-output.js';
import {
  DEFAULT_FAILURE_GRACE,
  DEFAULT_START_TIMEOUT,
  hostNames,
  hostOfEachRank,
  type LaunchSpec,
  type Outcome,
  STOP_GRACE,
} from './spec.js';

/** A script may catch a time-out and go on. One that is older than this did not end the job. */
const TIME_OUT_MEMORY_MS = 30_000;

export class Supervisor {
  readonly output: JobOutput;
  /** Resolves when a job that has failed or was interrupted should wait for its ranks no longer. */
  readonly givenUp: Promise<void>;
  readonly #hosts: JobHosts;
  readonly #spec: LaunchSpec;
  readonly #hostOfRank: readonly string[];
  readonly #unstarted: Set<number>;
  readonly #running = new Set<number>();
  /** The ranks that exited with code 0, in order. */
  readonly #finished: number[] = [];
  readonly #timers: NodeJS.Timeout[] = [];
  #giveUp = (): void => {};
  #outcome: Outcome | undefined;
  /** The message that names the failure, until it has been printed. */
  #verdict: string | undefined;
  #failedAt = Number.POSITIVE_INFINITY;
  #stopping = false;
  /** Set while a rank is known to have left early, but the news of which one is still on its way. */
  #awaitsLeaver = false;

  constructor(hosts: JobHosts) {
    const { spec } = hosts;
    const names = hostNames(spec.placement);
    this.#hosts = hosts;
    this.#spec = spec;
    this.output = new JobOutput(spec);
    this.#hostOfRank = hostOfEachRank(spec.placement).map((host) => names[host]);
    this.#unstarted = new Set(this.#hostOfRank.keys());
    this.givenUp = new Promise((resolve) => {
      this.#giveUp = resolve;
    });
    this.#after(spec.startTimeout ?? DEFAULT_START_TIMEOUT, () => this.#checkStarted());
    spec.signal?.addEventListener('abort', this.#onAbort);
  }

  /** Whether the job has failed or was interrupted. */
  get hasFailed(): boolean {
    return this.#outcome !== undefined;
  }

  started(rank: number): void {
    this.#unstarted.delete(rank);
    this.#running.add(rank);
  }

  /** A rank's backend says that this rank is the one at fault. */
  failing(rank: number, status: number): void {
    if (status !== 0) this.#blame(rank, status, true);
  }

  /** Without a status, the rank was told to stop. */
  ended(rank: number, status?: number): void {
    this.#running.delete(rank);
    this.output.rankEnded(rank);
    if (status === 0) this.#finished.push(rank);
    if (status === 0 && this.#awaitsLeaver) this.blameEarlyLeaver({ overVictims: true });
    // A rank that exits without announcing its failure may be only a victim. Its own error names the cause, so that is
    // printed first.
    if (status) this.#blame(rank, status, status > 128);
    if (this.#outcome && this.#running.size + this.#unstarted.size === 0) this.#giveUp();
  }

  /** The connection to a host has broken. If ranks were still to run there, the job has failed. */
  hostLost(name: string, reason: string): void {
    const ranks = [...this.#running, ...this.#unstarted].filter((rank) => this.#hostOfRank[rank] === name);
    if (ranks.length === 0) return;
    const failedRank = Math.min(...ranks);
    this.#fail({ exitCode: CONNECTION_LOST, failedRank }, `rank ${failedRank} on ${name} was lost (${reason})`, true);
    for (const rank of ranks) this.#unstarted.delete(rank);
    for (const rank of ranks) this.ended(rank);
  }

  /**
   * Blames a rank that exited with 0 while the others still ran. It is for a job that breaks although no rank has
   * failed. With `overVictims`, a rank that has failed but is not yet named counts as a victim of the one that left.
   */
  blameEarlyLeaver({ overVictims = false } = {}): void {
    this.#awaitsLeaver = overVictims && this.#finished.length === 0;
    if (this.#finished.length === 0 || this.#finished.length === this.#hostOfRank.length) return;
    if (overVictims && this.#verdict && !this.#stopping) this.#outcome = undefined;
    if (!this.#outcome) this.#blame(this.#finished[0], 0, true);
  }

  /** Writes what is left to say. `exitCode` counts if no rank has failed. */
  conclude(exitCode = 0): Outcome {
    for (const timer of this.#timers) clearTimeout(timer);
    this.#spec.signal?.removeEventListener('abort', this.#onAbort);
    this.output.finish();
    this.#sayVerdict();
    const timeOut = this.#timeOut();
    if (timeOut) this.output.say(`the job timed out: ${timeOut}`);
    return this.#outcome ?? { exitCode };
  }

  #after(seconds: number, action: () => void): void {
    this.#timers.push(setTimeout(action, seconds * 1000));
  }

  #blame(rank: number, status: number, isCertain: boolean): void {
    const where = this.#hostOfRank[rank] === 'localhost' ? '' : ` on ${this.#hostOfRank[rank]}`;
    const what = status === 0 ? 'exited while the others still needed it' : describeStatus(status);
    this.#fail({ exitCode: status || 1, failedRank: rank }, `rank ${rank}${where} ${what}`, isCertain);
  }

  #fail(outcome: Outcome, verdict: string, isCertain: boolean): void {
    if (this.#stopping) return;
    // News of the real cause can arrive from a slower host after a victim has exited. The blame then moves to the
    // cause.
    if (this.#outcome && !(isCertain && this.#verdict && outcome.exitCode > 128)) return;
    if (!this.#outcome) this.#after(this.#spec.failureGrace ?? DEFAULT_FAILURE_GRACE, () => this.#stop());
    this.#outcome = outcome;
    this.#failedAt = Math.min(this.#failedAt, performance.now());
    this.#verdict = verdict;
    if (isCertain && !this.#mayBeExplained()) this.#sayVerdict();
  }

  /** After a time-out the ranks that exit are those that waited, so their own verdict is told in place of ours. */
  #timeOut(): string | undefined {
    const { timeOut } = this.#hosts;
    return timeOut && timeOut.at > this.#failedAt - TIME_OUT_MEMORY_MS ? timeOut.verdict : undefined;
  }

  #mayBeExplained(): boolean {
    return this.#outcome?.exitCode === 1 && this.output.complaints !== undefined;
  }

  #sayVerdict(): void {
    const explained = this.#mayBeExplained() && this.output.complaints?.speakForJob(this.#outcome?.failedRank);
    if (this.#verdict && !explained && !this.#timeOut()) this.output.say(this.#verdict);
    this.#verdict = undefined;
  }

  /** Ranks are told to stop first, and have a moment to save their work. */
  #stop(): void {
    if (this.#stopping) return;
    this.#stopping = true;
    this.output.release();
    this.#sayVerdict();
    this.#hosts.signalRanks('SIGTERM');
    this.#after(this.#running.size > 0 ? STOP_GRACE : 0, this.#giveUp);
  }

  #checkStarted(): void {
    if (this.#unstarted.size === 0 || this.#outcome) return;
    const hosts = [...new Set([...this.#unstarted].map((rank) => this.#hostOfRank[rank]))].join(', ');
    const seconds = this.#spec.startTimeout ?? DEFAULT_START_TIMEOUT;
    this.output.say(`the ranks on ${hosts} did not start within ${seconds} s (--start-timeout)`);
    this.#outcome = { exitCode: 1 };
    this.#stop();
  }

  readonly #onAbort = (): void => {
    this.#outcome ??= { exitCode: statusOfSignal(this.#spec.signal?.reason) };
    this.#stop();
  };
}
