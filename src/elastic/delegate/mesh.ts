/**
 * Keeps a link to every member, and to anyone else who calls. It knows peers by their id, and reaches those with no
 * link through a third. The protocol decides whether a peer is lost.
 */

import { acceptLinks, answerEnquiry, greetingOf, type Link, type Port, PURPOSES } from '../../backend/links/index.js';
import type { JobId } from '../../backend/security/job.js';
import type { Contact, Member } from '../membership/messages.js';
import { addressOf, askRendezvous, dialDelegate } from './addresses.js';
import { Detours } from './detours.js';
import type { DelegateData } from './orders.js';
import { type DetourTalk, decode, sendOver, type Talk } from './wire.js';

const REDIAL_MS = 200;
/** A running job dials the rendezvous address this often, in case a rank has been started there again. */
const RENDEZVOUS_REDIAL_MS = 1000;
/** Of two members the one with the lower id dials. The other does so too after this long, as a NAT may be in the way. */
const SECOND_DIALER_MS = 1000;
/** A member that is reached through a third is dialled this often. */
const DETOURED_REDIAL_MS = 1000;
const CLOSING_MS = 500;

export interface MeshEvents {
  connected(id: string): void;
  disconnected(id: string): void;
  /** A caller that speaks another version has been refused. */
  refused(error: Error): void;
  /** `from` is undefined for a witness, which has no id. */
  receive(from: string | undefined, message: Talk, remoteAddress: string): void;
}

interface Dialing {
  dueAt: number;
  /** Who has answered. */
  id?: string;
  error?: Error;
}

export class Mesh {
  /**
   * Each link, with the time at which it was last heard from. Two peers that dial each other at once have two links.
   */
  private readonly links = new Map<Link, { id?: string; heardAt: number }>();
  private readonly newestLinks = new Map<string, Link>();
  private readonly detours = new Detours((id) => this.noteDetour(id));
  private readonly dialings = new Map<string, Dialing>();
  private readonly rendezvousDialing: Dialing = { dueAt: 0 };
  private time = 0;
  private isClosed = false;

  constructor(
    private readonly self: Contact,
    port: Port,
    private readonly data: DelegateData,
    private readonly job: JobId,
    private readonly events: MeshEvents,
  ) {
    const { secret, settings } = data;
    const greeting = greetingOf(settings.rank ?? 0, settings.size ?? 0, job);
    acceptLinks(
      port,
      { secret, purpose: PURPOSES.elastic, job },
      {
        onMember: (link) => this.adopt(link),
        onEnquiry: (link) => answerEnquiry(link, greeting, { onOtherVersion: events.refused }),
      },
    );
  }

  /** Why the rendezvous address could not be reached when it was last tried. */
  get rendezvousError(): Error | undefined {
    return this.rendezvousDialing.error;
  }

  /** A message to a peer with neither a link nor a detour is lost, which the protocol allows. */
  send(to: string, message: Talk): void {
    const link = this.newestLinks.get(to);
    const detour = this.detours.to(to);
    if (link) sendOver(link, message);
    else if (detour) sendOver(detour, { type: 'forward', to, message });
  }

  /** To every member, and whoever else has a link. */
  sendToAll(message: Talk): void {
    for (const id of new Set([...this.newestLinks.keys(), ...this.dialings.keys()])) this.send(id, message);
  }

  /** Lets `milliseconds` pass, and drops the links of peers that have been silent for `silence`. */
  tick(milliseconds: number, silence: number): void {
    this.time += milliseconds;
    const heard = [...this.links.values()].filter(({ heardAt }) => this.time - heardAt <= silence);
    const heardIds = new Set(heard.flatMap(({ id }) => id ?? []));
    for (const [link, peer] of this.links) {
      if (heard.includes(peer)) continue;
      // This side sends over a peer's newest link, so it keeps that link even if the peer sends over an older one.
      if (peer.id && heardIds.has(peer.id) && this.newestLinks.get(peer.id) === link) continue;
      this.drop(link);
    }
  }

  /** Dials those of `members` that have no link, and the rendezvous address. */
  reach(members: readonly Member[]): void {
    const isMember = members.some(({ id }) => id === this.self.id);
    const missing = members.filter(({ id }) => id !== this.self.id && !this.newestLinks.has(id));
    for (const id of this.dialings.keys()) if (!missing.some((member) => member.id === id)) this.dialings.delete(id);
    for (const member of missing) {
      const delay = isMember && member.id < this.self.id ? SECOND_DIALER_MS : 0;
      const dialing = this.dialings.get(member.id) ?? { dueAt: this.time + delay };
      const isNew = !this.dialings.has(member.id);
      const hasDetour = this.detours.to(member.id) !== undefined;
      this.dialings.set(member.id, dialing);
      if (isNew && hasDetour) this.events.connected(member.id);
      const pause = hasDetour ? DETOURED_REDIAL_MS : REDIAL_MS;
      this.dial(dialing, () => dialDelegate(addressOf(member), this.data.secret, this.job), pause);
    }
    const { id = '' } = this.rendezvousDialing;
    if (id === this.self.id || this.newestLinks.has(id)) return;
    this.dial(
      this.rendezvousDialing,
      () => this.dialRendezvous(),
      members.length > 0 ? RENDEZVOUS_REDIAL_MS : REDIAL_MS,
    );
  }

  /** Resolves once every peer has confirmed that it received everything, or the wait for it has run out. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const link of this.links.keys()) sendOver(link, { type: 'bye' });
    for (const end = performance.now() + CLOSING_MS; this.links.size > 0 && performance.now() < end; ) {
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  }

  /** It asks first, since another job may have that port, and then the error can say so. */
  private async dialRendezvous(): Promise<Link> {
    const { settings, secret } = this.data;
    await askRendezvous(settings, secret, this.job);
    return dialDelegate(settings.rendezvous, secret, this.job);
  }

  private dial(dialing: Dialing, connect: () => Promise<Link>, pause: number): void {
    if (this.isClosed || this.time < dialing.dueAt) return;
    dialing.dueAt = Number.POSITIVE_INFINITY;
    connect()
      .then((link) => {
        dialing.error = undefined;
        this.adopt(link, dialing);
      })
      .catch((error) => (dialing.error = error))
      .finally(() => (dialing.dueAt = this.time + pause));
  }

  private adopt(link: Link, dialing?: Dialing): void {
    if (this.isClosed) {
      link.close();
      return;
    }
    const peer: { id?: string; heardAt: number } = { heardAt: this.time };
    this.links.set(link, peer);
    link.onClose(() => this.forget(link));
    sendOver(link, { type: 'hello', id: this.self.id });
    link.onMessage((bytes) => {
      peer.heardAt = this.time;
      const message = decode(bytes);
      if (message.type === 'bye') return this.drop(link);
      if (this.isClosed) return;
      if (message.type !== 'hello') {
        this.receive(link, peer.id, message);
        if (!peer.id) this.drop(link);
        return;
      }
      if (dialing) dialing.id = message.id;
      if (message.id === this.self.id) return this.drop(link);
      peer.id = message.id;
      sendOver(link, { type: 'linked', ids: [...this.newestLinks.keys()] });
      this.use(peer.id, link);
    });
  }

  private receive(link: Link, from: string | undefined, wire: Talk | DetourTalk): void {
    if (wire.type === 'linked') {
      for (const id of wire.ids) if (id !== this.self.id && id !== from) this.detours.add(id, link);
    } else if (wire.type === 'unlinked') this.detours.remove(wire.id, link);
    else if (wire.type === 'forwarded') this.events.receive(wire.from, wire.message, wire.seenAt);
    else if (wire.type === 'forward') {
      const onward = this.newestLinks.get(wire.to);
      if (from && onward)
        sendOver(onward, { type: 'forwarded', from, seenAt: link.remoteAddress, message: wire.message });
    } else this.events.receive(from, wire, link.remoteAddress);
  }

  private use(id: string, link: Link): void {
    this.newestLinks.set(id, link);
    this.tellNeighbours({ type: 'linked', ids: [id] });
    this.events.connected(id);
  }

  private tellNeighbours(news: DetourTalk): void {
    for (const [link, { id }] of this.links) if (id) sendOver(link, news);
  }

  /** Only members are greeted over a detour, as strangers have nothing to say to each other. */
  private noteDetour(id: string): void {
    if (this.isClosed || this.newestLinks.has(id)) return;
    if (!this.detours.to(id)) this.events.disconnected(id);
    else if (this.dialings.has(id)) this.events.connected(id);
  }

  private drop(link: Link): void {
    link.close();
    this.forget(link);
  }

  private forget(link: Link): void {
    const id = this.links.get(link)?.id;
    this.links.delete(link);
    this.detours.removeAll(link);
    if (!id || this.isClosed || this.newestLinks.get(id) !== link) return;
    const [other] = [...this.links].findLast(([, peer]) => peer.id === id) ?? [];
    if (other) {
      this.use(id, other);
    } else {
      this.newestLinks.delete(id);
      this.tellNeighbours({ type: 'unlinked', id });
      this.noteDetour(id);
    }
  }
}
