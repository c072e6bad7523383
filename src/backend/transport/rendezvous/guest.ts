/** The side of the rendezvous that every rank but the first takes: it dials rank 0 until that is there. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import type { RendezvousAddress } from '../../links/address.js';
import { dialAny } from '../../links/dial-any.js';
import type { Link } from '../../links/link.js';
import { type Greeting, type Message, PURPOSE, parseMessage, say } from './messages.js';
import { Waiter } from './waiter.js';

/** A packet that opens a connection is sent again ever more rarely, so a long wait would miss a host that has come up. */
const DIAL_SECONDS = 10;
const LONGEST_PAUSE_MS = 500;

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
  static async arrive(
    address: RendezvousAddress,
    secret: Uint8Array,
    greeting: Greeting,
    seconds: number,
    signal?: AbortSignal,
  ): Promise<{ guest: Guest; addresses: string[] }> {
    const started = performance.now();
    const left = (): number => seconds - (performance.now() - started) / 1000;
    const place = `port ${address.port} of ${address.hosts.join(' or ')}`;
    let problem = 'no answer';
    while (left() > 0 && !signal?.aborted) {
      const dialling = { secret, purpose: PURPOSE, seconds: Math.min(DIAL_SECONDS, left()), signal };
      const link = await dialAny(address, dialling).catch((error: SealringError) => {
        if (error.code === 'ERR_AUTH') {
          throw new SealringError(
            'ERR_AUTH',
            `rank ${greeting.rank} on ${greeting.host} does not hold the same key as the rendezvous at ${place}`,
          );
        }
        // The last dial may have had too little time to learn anything.
        if (left() > 0) problem = error.message;
      });
      const guest = link && new Guest(link, greeting);
      const message = await guest?.next(left());
      if (guest && message?.kind === 'start')
        return { guest, addresses: [guest.link.remoteAddress, ...message.addresses.slice(1)] };
      guest?.close();
      if (guest?.missing && !guest.gone) {
        throw new SealringError(
          'ERR_TIMEOUT',
          `${guest.missing} did not come to the rendezvous at ${place} within ${seconds} s`,
        );
      }
      if (guest) problem = 'it hung up';
      await sleep(Math.min(LONGEST_PAUSE_MS, 5 + (performance.now() - started) / 10), undefined, { signal });
    }
    throw new SealringError(
      'ERR_TIMEOUT',
      `rank ${greeting.rank} on ${greeting.host} could not reach the rendezvous at ${place} within ${seconds} s (${problem}); ` +
        'start rank 0 there, and open that port in its firewall',
    );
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
