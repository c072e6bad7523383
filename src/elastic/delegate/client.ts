/** The delegate, as the rank's own thread sees it. */

import { isIP } from 'node:net';
import { Worker } from 'node:worker_threads';
import { SealringError } from '../../backend/index.js';
import type { Bootstrap } from '../../backend/transport/bootstrap.js';
import type { Failure } from '../membership/messages.js';
import type { ElasticSettings } from '../settings.js';
import { type DelegateData, type Order, type Report, sharedFlag, type Turn } from './orders.js';

const LAST_WORDS_MS = 2000;

export const isInterrupted = ({ abortFlag }: Turn): boolean => Atomics.load(abortFlag, 0) !== 0;

export const interruption = (): SealringError =>
  new SealringError('ERR_PEER_LOST', 'ranks have come or gone, so this world has ended');

export class DelegateClient {
  listening: (Report & { type: 'listening' }) | undefined;
  /** The latest turn, which may be over already. */
  turn: Turn | undefined;
  /** Set once this process is out of the job. */
  end: (Report & { type: 'finished' | 'failed' }) | undefined;
  private gathered: (Report & { type: 'gathered' }) | undefined;
  private readonly worker: Worker;
  private readonly exited: Promise<unknown>;
  private readonly hasClosed = sharedFlag();
  private readonly waiters = new Set<() => void>();

  constructor(settings: ElasticSettings, secret: Uint8Array) {
    // The secret is copied, because cloning a Buffer would also clone everything else in its memory pool.
    const workerData: DelegateData = { settings, secret: new Uint8Array(secret), hasClosed: this.hasClosed };
    this.worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData,
      transferList: [workerData.secret.buffer as ArrayBuffer],
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    this.worker.on('message', (report: Report) => this.take(report));
    this.worker.on('error', ({ stack }) => {
      if (this.turn) Atomics.store(this.turn.abortFlag, 0, 1);
      this.take({ type: 'failed', code: 'ERR_CLOSED', text: `the membership thread failed: ${stack}`, isOver: false });
    });
    this.exited = new Promise((resolve) => this.worker.on('exit', resolve));
  }

  order(order: Order): void {
    this.worker.postMessage(order);
  }

  /** Resolves to the first value of `check` that is not false or undefined. It is asked after each report and `wake`. */
  async until<T>(check: () => T | false | undefined): Promise<T> {
    for (let value = check(); ; value = check()) {
      if (value) return value;
      await new Promise<void>((resolve) => this.waiters.add(resolve));
    }
  }

  /** `until` with a time limit, after which it resolves to undefined. */
  async within<T>(seconds: number, check: () => T | false | undefined): Promise<T | undefined> {
    let isLate = false;
    const giveUp = (): void => {
      isLate = true;
      this.wake();
    };
    const timer = setTimeout(giveUp, Math.min(1000 * seconds, 2 ** 31 - 1));
    await this.until(() => isLate || check()).finally(() => clearTimeout(timer));
    return check() || undefined;
  }

  wake(): void {
    for (const waiter of this.waiters) waiter();
    this.waiters.clear();
  }

  /**
   * The bootstrap for the world of `turn`. Its rounds wait at least `timeout` seconds, as a rank's JavaScript may be
   * busy.
   */
  bootstrapFor(turn: Turn, timeout: number): Bootstrap {
    const { rank, abortFlag, membership } = turn;
    const { contact, address, job } = this.listening as Report & { type: 'listening' };
    let round = 0;
    return {
      ...{ kind: 'rendezvous', rank, abortFlag, size: membership.members.length },
      job,
      port: { address, number: contact.port },
      pretendHost: process.env.SEALRING_PRETEND_HOSTS?.split(',')[contact.startingRank ?? -1],
      addressesOf: (peer) => membership.members[peer].addresses.filter((each) => isIP(each)),
      exchange: (mine, seconds) => this.gather(turn, round++, mine, round === 1 ? Math.max(seconds, timeout) : seconds),
    };
  }

  /** Leaves the job, or with a failure ends it. Resolves once the delegate's thread has ended. */
  async leave(failure?: Failure): Promise<void> {
    this.order({ type: 'leave', failure });
    await this.exited;
  }

  /** The same, for a process that is exiting and so has no event loop. */
  leaveSync(failure?: Failure): void {
    this.order({ type: 'leave', failure });
    Atomics.wait(this.hasClosed, 0, 0, LAST_WORDS_MS);
  }

  private async gather(turn: Turn, round: number, bytes: Uint8Array, seconds: number): Promise<Uint8Array[]> {
    const { number } = turn.membership;
    this.order({ type: 'gather', number, round, bytes: new Uint8Array(bytes) });
    const messages = await this.within(seconds, () => {
      if (isInterrupted(turn)) throw interruption();
      return this.gathered?.number === number && this.gathered.round === round && this.gathered.messages;
    });
    if (messages) return messages;
    throw new SealringError('ERR_TIMEOUT', `a rank that is alive has not come to the new world within ${seconds} s`);
  }

  private take(report: Report): void {
    if (report.type === 'listening') this.listening = report;
    else if (report.type === 'turn') this.turn = report.turn;
    else if (report.type === 'gathered') this.gathered = report;
    else if (report.type !== 'interrupted') this.end ??= report;
    this.wake();
  }
}
