/** The rounds in which the ranks of one membership start its world: each sends its part to all the others. */

import type { Membership } from '../membership/messages.js';
import type { RoundPart } from './wire.js';

export class Rounds {
  private membership: Membership | undefined;
  /** Parts may come before this process has begun their round, or even heard of their membership. */
  private parts: { from: string; part: RoundPart }[] = [];
  /** A peer is at most one round behind, so two parts cover whatever a broken link may have lost. */
  private sent: RoundPart[] = [];

  constructor(
    private readonly self: string,
    private readonly send: (to: string, part: RoundPart) => void,
    private readonly onGathered: (number: number, round: number, messages: Uint8Array[]) => void,
  ) {}

  begin(membership: Membership): void {
    this.membership = membership;
    this.parts = this.parts.filter(({ part }) => part.job === membership.job && part.number >= membership.number);
    this.sent = [];
  }

  contribute(number: number, round: number, bytes: Uint8Array): void {
    if (number !== this.membership?.number) return;
    const { job, members } = this.membership;
    const part: RoundPart = { type: 'round', job, number, round, bytes: Buffer.from(bytes).toString('base64') };
    this.sent = [...this.sent.slice(-1), part];
    for (const { id } of members) if (id !== this.self) this.send(id, part);
    this.receive(this.self, part);
  }

  repeatTo(id: string): void {
    if (this.membership?.members.some((member) => member.id === id)) for (const part of this.sent) this.send(id, part);
  }

  receive(from: string, part: RoundPart): void {
    if (part.number < (this.membership?.number ?? 0)) return;
    this.parts.push({ from, part });
    const own = this.sent.at(-1);
    if (!own || !this.membership) return;
    const ofRound = this.parts.filter(
      ({ part }) => part.job === own.job && part.number === own.number && part.round === own.round,
    );
    const bytesOf = new Map(ofRound.map(({ from, part }) => [from, part.bytes]));
    const { members } = this.membership;
    if (!members.every(({ id }) => bytesOf.has(id))) return;
    this.parts = this.parts.filter(({ part }) => part.number > own.number || part.round > own.round);
    const messages = members.map(({ id }) => new Uint8Array(Buffer.from(bytesOf.get(id) as string, 'base64')));
    this.onGathered(own.number, own.round, messages);
  }
}
