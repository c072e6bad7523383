/** The ranks that an elastic launcher has started, and what their records and ends say about the job. */
import type { ElasticRecord, Farewell } from '../../common/elastic-records.js';
import type { RankEnd, RankProcess } from '../agent/host-agent.js';
import { describeStatus } from '../interruption.js';
import type { Outcome } from '../spec.js';

export interface Started {
  /** Counts the processes in the order of their start. It tags their output, and stays when ranks change. */
  number: number;
  host: string;
  localRank: number;
  process?: RankProcess;
  isFounder: boolean;
  /** The member whose address a latecomer was given, until it has been admitted. */
  sponsor?: Started;
  contact?: { id: string; address: string };
  /** When it was found missing from the membership, having been in an earlier one. */
  droppedAt?: number;
  wasMember?: boolean;
  /** It has reached the job, if not yet become a member. */
  isInTouch?: boolean;
  /** The last membership in which it took on the state. */
  stateIn?: number;
  farewell?: Farewell;
  /** The launcher has told it to go, so its end is no failure. */
  isSentAway?: boolean;
}

export class Roster {
  readonly running = new Set<Started>();
  /** Set once the job is known to be over, though ranks may still be running. */
  over: { how: 'finished' | 'failed' | 'plain'; at: number } | undefined;
  #membership = { number: 0, ids: [] as string[] };
  #verdict: { rank: Started; end: RankEnd } | undefined;
  #last: { rank: Started; end: RankEnd } | undefined;

  /** Whether the ranks have agreed on a first membership. */
  get hasBegun(): boolean {
    return this.#membership.number > 0;
  }

  isMember({ contact }: Started): boolean {
    return contact !== undefined && this.#membership.ids.includes(contact.id);
  }

  /** Whether a rank has the last commit, and so will have every later one for as long as it stays. */
  hasState(rank: Started): boolean {
    return this.isMember(rank) && !rank.farewell && (rank.stateIn ?? 0) >= this.#membership.number;
  }

  /** A member through which a latecomer can join. */
  get sponsor(): Started | undefined {
    return [...this.running].find((rank) => this.isMember(rank) && !rank.farewell && !rank.isSentAway);
  }

  noteRecord(rank: Started, record: ElasticRecord): void {
    if (record.type === 'listening') rank.contact = record;
    else if (record.type === 'in-touch') rank.isInTouch = true;
    else if (record.type === 'has-state') rank.stateIn = record.number;
    else if (record.type !== 'membership') {
      rank.farewell = record.type;
      if (record.type === 'finished') this.over = { how: 'finished', at: performance.now() };
      // A job that was well would have gone on without a member that waits, so the rest of it is stuck or frozen.
      else if (record.type === 'timed-out' ? this.isMember(rank) : record.type !== 'left') this.#end('failed');
    } else if (record.number > this.#membership.number) this.#membership = record;
    for (const each of this.running) {
      const isMember = this.isMember(each);
      each.wasMember ||= isMember;
      each.droppedAt = each.wasMember && !isMember ? (each.droppedAt ?? performance.now()) : undefined;
    }
  }

  noteEnd(rank: Started, end: RankEnd): void {
    this.running.delete(rank);
    if (rank.isSentAway && !rank.farewell) return;
    this.#last = { rank, end };
    const isLoss = end.lost !== undefined || end.status > 128;
    if (!this.hasBegun && !isLoss && (end.status !== 0 || !rank.contact)) {
      // Before the job has begun, an ordinary error is the program's. A clean end means that it never calls runElastic.
      if (end.status === 0) this.#end('plain');
      else {
        this.over = { how: 'failed', at: performance.now() };
        this.#verdict ??= { rank, end };
      }
    }
    if (rank.farewell === 'failed' && this.#verdict?.rank.farewell !== 'failed') this.#verdict = { rank, end };
    else if (end.status !== 0 && (rank.farewell === 'finished' || this.over?.how === 'plain'))
      this.#verdict ??= { rank, end };
  }

  /** Once no rank is left. The text says why the job has failed, if it has. */
  conclude(): Outcome & { text?: string } {
    const hasSucceeded = this.over !== undefined && this.over.how !== 'failed';
    const blamed = this.#verdict ?? (hasSucceeded ? undefined : this.#last);
    if (!blamed) return { exitCode: hasSucceeded ? 0 : 1 };
    const { rank, end } = blamed;
    if (!this.over && end.status === 0) return { exitCode: 0 };
    const text = `${this.#verdict ? '' : 'no rank is left: '}${describeEnd(rank, end)}`;
    return { exitCode: end.status || 1, failedRank: rank.number, text };
  }

  #end(how: 'failed' | 'plain'): void {
    this.over ??= { how, at: performance.now() };
  }
}

export function describeEnd({ number, host }: Started, { status, lost }: RankEnd): string {
  const where = host === 'localhost' ? '' : ` on ${host}`;
  return `process [${number}]${where} ${lost === undefined ? describeStatus(status) : `was lost (${lost})`}`;
}
