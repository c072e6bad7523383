/** Rank 0's side of the rendezvous: it admits the others, and passes each round's messages among them. */

import { SealringError } from '../../../common/errors.js';
import type { Log } from '../../../common/log.js';
import { answerEnquiry, type Greeting } from '../../links/enquiry.js';
import type { Link } from '../../links/link.js';
import { type Message, parseMessage, say } from './messages.js';
import { QUIET_SECONDS, Waiter } from './waiter.js';

const MOST_RANKS_NAMED = 8;

interface Guest {
  readonly greeting: Greeting;
  readonly link: Link;
  readonly parts: string[];
  gone: boolean;
}

function listRanks(ranks: readonly number[]): string {
  const more = ranks.length > MOST_RANKS_NAMED ? ` and ${ranks.length - MOST_RANKS_NAMED} more` : '';
  return `rank${ranks.length > 1 ? 's' : ''} ${ranks.slice(0, MOST_RANKS_NAMED).join(', ')}${more}`;
}

export class Hub {
  readonly waiter: Waiter = new Waiter();
  private readonly guests = new Map<number, Guest>();
  private started = false;

  constructor(private readonly own: Greeting) {}

  /** Takes a link whose other end has proved the secret and the job. */
  admit(link: Link): void {
    link.onMessage((bytes) => {
      const greeting = parseMessage(bytes);
      if (greeting?.kind === 'greeting') this.seat(greeting, link);
      else link.close();
    });
  }

  /** Tells a caller that has proved only the secret which job this is. */
  answer(link: Link): void {
    answerEnquiry(link, this.own, {
      onOtherVersion: (error) => this.started || this.waiter.fail(error),
      // A rank that has gone on to its next world is early, even if that world has another name.
      shouldWait: ({ rank, process }) => this.started && this.guests.get(rank)?.greeting.process === process,
    });
  }

  /** Waits for all ranks, and resolves to the address at which each was seen. `advice` ends each complaint. */
  async gather(seconds: number, place: string, advice: string, log: Log): Promise<string[]> {
    const notice = setTimeout(
      () => log.write('warn', `rank 0 is waiting for ${this.missing()} at ${place}${advice}`),
      1000 * QUIET_SECONDS,
    );
    await this.orTellAll(async () => {
      if (await this.waiter.until(() => this.started, seconds)) return;
      throw new SealringError(
        'ERR_TIMEOUT',
        `${this.missing()} did not come to the rendezvous at ${place} within ${seconds} s${advice}`,
      );
    }).finally(() => clearTimeout(notice));
    const addresses = ['', ...this.inOrder().map(({ link }) => link.remoteAddress)];
    this.tellAll({ kind: 'start', addresses });
    return addresses;
  }

  async exchange(mine: string, seconds: number): Promise<readonly string[]> {
    const guests = this.inOrder();
    const silent = (): Guest[] => guests.filter(({ parts }) => parts.length === 0);
    await this.orTellAll(async () => {
      await this.waiter.until(() => silent().length === 0 || silent().some(({ gone }) => gone), seconds);
      const culprit = silent().find(({ gone }) => gone) ?? silent()[0];
      if (!culprit) return;
      const who = `rank ${culprit.greeting.rank} on ${culprit.greeting.host}`;
      if (culprit.gone) throw new SealringError('ERR_PEER_LOST', `${who} left while the job was starting`);
      throw new SealringError('ERR_TIMEOUT', `${who} did not answer the handshake within ${seconds} s`);
    });
    const parts = [mine, ...guests.map((guest) => guest.parts.shift() ?? '')];
    this.tellAll({ kind: 'round', parts });
    return parts;
  }

  close(): void {
    for (const { link } of this.guests.values()) link.close();
  }

  private seat(greeting: Greeting, link: Link): void {
    const earlier = greeting.rank === 0 ? this.own : this.guests.get(greeting.rank)?.greeting;
    // Rank 0 has dialled itself, or a rank has gone on to its next world and will dial again.
    if (earlier?.process === greeting.process && (greeting.rank === 0 || this.started)) {
      link.close();
      return;
    }
    const conflict = this.conflictWith(greeting, earlier);
    if (conflict) {
      say(link, { kind: 'failure', code: conflict.code, text: conflict.message });
      link.close();
      if (!this.started) this.waiter.fail(conflict);
      return;
    }
    const guest: Guest = { greeting, link, parts: [], gone: false };
    this.guests.set(greeting.rank, guest);
    link.onMessage((bytes) => {
      const message = parseMessage(bytes);
      if (message?.kind === 'round') guest.parts.push(message.parts[0] ?? '');
      this.waiter.notify();
    });
    link.onClose(() => {
      guest.gone = true;
      // Before the start, a rank may be stopped and started again.
      if (!this.started) this.guests.delete(greeting.rank);
      this.waiter.notify();
    });
    this.started = this.guests.size === this.own.size - 1;
    if (this.started) this.waiter.notify();
    else this.tellAll({ kind: 'waiting', missing: this.missing() });
  }

  private conflictWith({ rank, size, host }: Greeting, earlier: Greeting | undefined): SealringError | undefined {
    const { own } = this;
    const [guest, first] = [`rank ${rank} on ${host}`, `rank 0 on ${own.host}`];
    if (size !== own.size || rank >= size) {
      return new SealringError(
        'ERR_CONFIG',
        `${guest} has size ${size} and ${first} has size ${own.size}; all must agree`,
      );
    }
    return (
      earlier &&
      new SealringError(
        'ERR_CONFIG',
        `two processes claim rank ${rank}: one on ${earlier.host} and one on ${host}; if they are of different jobs, give each job its own SEALRING_JOB`,
      )
    );
  }

  private inOrder(): Guest[] {
    return [...this.guests.values()].sort((a, b) => a.greeting.rank - b.greeting.rank);
  }

  private missing(): string {
    return listRanks(
      Array.from({ length: this.own.size - 1 }, (_, i) => i + 1).filter((rank) => !this.guests.has(rank)),
    );
  }

  private tellAll(message: Message): void {
    const bytes = Buffer.from(JSON.stringify(message));
    for (const { link } of this.guests.values()) link.send(bytes);
  }

  private async orTellAll(wait: () => Promise<void>): Promise<void> {
    try {
      await wait();
    } catch (error) {
      if (error instanceof SealringError) this.tellAll({ kind: 'failure', code: error.code, text: error.message });
      throw error;
    }
  }
}
