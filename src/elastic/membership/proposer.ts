/** When a member calls a vote on the next membership, and what it proposes. Safety does not depend on either. */

import type { Ballot, Cause, Member, Membership, Message, Votes } from './messages.js';
import type { Peers } from './peers.js';
import { Proposal } from './proposal.js';

/** What a proposer needs of the process that it is part of. */
export interface Seat {
  readonly id: string;
  readonly peers: Peers;
  /** Milliseconds between heartbeats. */
  readonly heartbeat: number;
  now(): number;
  /** A message to this process itself is handled before this returns. */
  send(to: string, message: Message): void;
}

/** A link that has only just come back is still reported as broken for this many heartbeats. */
const SETTLING_HEARTBEATS = 3;

export class Proposer {
  wantsChange = false;
  hasReturned = false;
  private proposal: Proposal | undefined;
  private highestCount = 0;
  /** The time since which a vote has been needed without any other member calling one. */
  private neededSince: number | undefined;
  private isOutbid = false;
  private quorumSince: number | undefined;
  private askedAt = 0;

  constructor(
    private readonly membership: Membership,
    private readonly seat: Seat,
  ) {}

  /** Backs off for a while, because another member has called a vote. */
  noticeBallot([count, proposer]: Ballot): void {
    this.highestCount = Math.max(this.highestCount, count);
    if (proposer === this.seat.id) return;
    this.neededSince = undefined;
    this.isOutbid = true;
  }

  hear(from: string, votes: Votes): void {
    this.proposal?.hear(from, votes);
  }

  /** Does what is due. Returns the next membership once it has been chosen. */
  advance(): Membership | undefined {
    const rival = this.proposal?.rival;
    if (rival) {
      this.proposal = undefined;
      this.noticeBallot(rival);
    }
    if (!this.proposal && this.isMyTurn()) this.prepare();
    const { proposal, seat } = this;
    if (!proposal) return undefined;
    if (!proposal.next && proposal.hasQuorum) {
      proposal.next = proposal.inherited ?? this.compose(proposal);
      if (proposal.next) this.ask(proposal);
    }
    if (proposal.next && proposal.hasQuorum) return proposal.next;
    if (seat.now() - this.askedAt >= seat.heartbeat) this.ask(proposal);
    return undefined;
  }

  private get present(): Member[] {
    return this.membership.members.filter(({ id }) => !this.seat.peers.causeOfAbsence(id));
  }

  private get allHaveReturned(): boolean {
    const { membership, seat } = this;
    return membership.members.every(({ id }) =>
      id === seat.id ? this.hasReturned : seat.peers.statusIn(membership, id)?.hasReturned,
    );
  }

  /** Members take turns in rank order, so that mostly only the first one calls a vote. */
  private isMyTurn(): boolean {
    const { membership, seat, present } = this;
    const isNeeded =
      this.wantsChange ||
      this.isOutbid ||
      this.allHaveReturned ||
      present.length < membership.members.length ||
      present.some(({ id }) => seat.peers.statusIn(membership, id)?.wantsChange);
    this.neededSince = isNeeded ? (this.neededSince ?? seat.now()) : undefined;
    if (this.neededSince === undefined) return false;
    const place = present.findIndex(({ id }) => id === seat.id);
    const turns = place + (this.isOutbid ? SETTLING_HEARTBEATS : 0);
    return seat.now() - this.neededSince >= turns * seat.heartbeat;
  }

  private prepare(): void {
    const { membership, seat } = this;
    const lastVotesOf = (id: string): Votes | undefined => {
      const testament = seat.peers.dead.get(id);
      return testament && (testament.membership?.number === membership.number ? testament.votes : {});
    };
    const voters = membership.members.map(({ id }) => id);
    this.proposal = new Proposal([++this.highestCount, seat.id], voters, lastVotesOf);
    this.quorumSince = undefined;
    this.ask(this.proposal);
  }

  /** This member votes first, so that its testament holds the ballot before anyone else has seen it. */
  private ask(proposal: Proposal): void {
    const { membership, seat } = this;
    const { ballot, next } = proposal;
    this.askedAt = seat.now();
    for (const id of new Set([seat.id, ...membership.members.map((member) => member.id)])) {
      if (proposal.hasAnswerFrom(id) || seat.peers.dead.has(id)) continue;
      seat.send(id, next ? { type: 'accept', membership, ballot, next } : { type: 'prepare', membership, ballot });
    }
  }

  /** The membership to propose. It is undefined while there is hope that a missing member will still answer. */
  private compose(proposal: Proposal): Membership | undefined {
    const { membership, seat, present } = this;
    const number = membership.number + 1;
    if (this.allHaveReturned) return { ...membership, number, causes: {}, finished: true };
    this.quorumSince ??= seat.now();
    const hasSettled = seat.now() - this.quorumSince >= SETTLING_HEARTBEATS * seat.heartbeat;
    const isCutOff = (id: string): boolean =>
      present.some((each) => seat.peers.statusIn(membership, each.id)?.misses.includes(id));
    // A member that is heard but does not answer cannot hear this one, and says so in its heartbeats.
    const isDeaf = (id: string): boolean => seat.peers.statusIn(membership, id)?.misses.includes(seat.id) ?? false;
    if (present.some(({ id }) => !proposal.hasAnswerFrom(id) && !isDeaf(id))) return undefined;
    if (!hasSettled && present.some(({ id }) => isCutOff(id))) return undefined;

    const kept = seat.peers.fullyConnected(membership, present);
    const causes: Record<string, Cause> = {};
    for (const member of membership.members) {
      if (!kept.includes(member)) causes[member.id] = seat.peers.causeOfAbsence(member.id) ?? 'cut';
    }
    const admitted = seat.peers
      .candidates(membership, kept)
      .slice(0, Math.max(0, membership.limits.maxSize - kept.length));
    const members = [...kept, ...admitted.map((contact) => ({ ...contact, since: number }))];
    return { ...membership, number, members, causes };
  }
}
