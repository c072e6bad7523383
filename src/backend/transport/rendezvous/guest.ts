/** The side of the rendezvous that every rank but the first takes: it dials rank 0 until that is there. */

import { SealringError } from '../../../common/errors.js';
import type { Log } from '../../../common/log.js';
import { describePlace, type RendezvousAddress } from '../../links/address.js';
import type { Greeting } from '../../links/enquiry.js';
import type { Link } from '../../links/link.js';
import { type Access, dialLink } from '../../links/tls.js';
import { type Message, parseMessage, say } from './messages.js';
import { DIAL_SECONDS, Search } from './search.js';
import { QUIET_SECONDS, Waiter } from './waiter.js';

export interface Visit {
  readonly address: RendezvousAddress;
  readonly access: Access;
  readonly greeting: Greeting;
  readonly seconds: number;
  /** Where a long wait is reported. */
  readonly log?: Log;
  readonly signal?: AbortSignal;
}

export class Guest {
  private readonly waiter = new Waiter();
  private readonly received: Message[] = [];
  private missing: string | undefined;
  private gone = false;

  private constructor(
    private readonly link: Link,
    greeting: Greeting,
  ) {
    link.onMessage((bytes) => {
      const message = parseMessage(bytes);
      if (message?.kind === 'waiting') this.missing = message.missing;
      else if (message) this.received.push(message);
      this.waiter.notify();
    });
    link.onClose(() => {
      this.gone = true;
      this.waiter.notify();
    });
    say(link, greeting);
  }

  /** Resolves, once all ranks have come, to the guest and the address at which each rank was seen. */
  static async arrive(visit: Visit): Promise<{ guest: Guest; addresses: string[] }> {
    const { address, access, greeting, seconds, log, signal } = visit;
    const started = performance.now();
    const left = (): number => seconds - (performance.now() - started) / 1000;
    const search = new Search(address, access, greeting);
    const [who, place] = [`rank ${greeting.rank} on ${greeting.host}`, describePlace(address)];
    const advice = address.advice ? `; ${address.advice}` : '';
    let guest: Guest | undefined;
    const missing = (): string | undefined => (guest?.gone ? undefined : guest?.missing);
    const notice = setTimeout(() => {
      const whom = missing() ?? `rank 0 at ${place}: ${search.problem}`;
      log?.write('warn', `${who} is waiting for ${whom}${advice}`);
    }, 1000 * QUIET_SECONDS);
    try {
      for (; left() > 0; await search.pause(signal)) {
        const found = await search.find(left(), signal);
        const link =
          found && (await dialLink(found.host, found.port, access, DIAL_SECONDS, signal).catch(() => undefined));
        guest = link && new Guest(link, greeting);
        const message = await guest?.next(left());
        if (guest && message?.kind === 'start')
          return { guest, addresses: [guest.link.remoteAddress, ...message.addresses.slice(1)] };
        guest?.close();
      }
    } finally {
      clearTimeout(notice);
    }
    const text = missing()
      ? `${missing()} did not come to the rendezvous at ${place} within ${seconds} s`
      : `${who} could not reach the rendezvous at ${place} within ${seconds} s: ${search.problem}`;
    throw new SealringError('ERR_TIMEOUT', text + advice);
  }

  async exchange(mine: string, seconds: number): Promise<readonly string[]> {
    say(this.link, { kind: 'round', parts: [mine] });
    // Rank 0 gives up first, since it knows who is silent.
    const message = await this.next(seconds + 2);
    if (message?.kind === 'round') return message.parts;
    if (this.gone) throw new SealringError('ERR_PEER_LOST', 'rank 0 left while the job was starting');
    throw new SealringError('ERR_TIMEOUT', `rank 0 did not answer the handshake within ${seconds} s`);
  }

  close(): void {
    this.link.close();
  }

  /** Nothing if the link or the time has ended. */
  private async next(seconds: number): Promise<Message | undefined> {
    await this.waiter.until(() => this.received.length > 0 || this.gone, seconds);
    const message = this.received.shift();
    if (message?.kind !== 'failure') return message;
    this.close();
    throw new SealringError(message.code, message.text);
  }
}
