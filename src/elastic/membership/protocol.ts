/**
 * One process's part in the membership protocol, as a state machine with no sockets and no clock. Messages may be
 * lost, repeated, delayed and reordered.
 *
 * Memberships are numbered, and the members of each choose the next (proposal.ts). A process that is not in the
 * latest one that it knows of sends heartbeats to its members, and waits to be admitted. That covers a newcomer and a
 * rank that comes back from a freeze or a partition alike.
 */

import type { Contact, Failure, Member, Membership, Message, Status, Testament } from './messages.js';
import { Peers } from './peers.js';
import { vote } from './proposal.js';
import { Proposer } from './proposer.js';

export interface ProtocolOptions {
  self: Contact;
  /** A new job, for the one process that founds it. */
  founds?: Pick<Membership, 'job' | 'limits'>;
  /** Milliseconds between heartbeats, and the milliseconds of silence after which a process counts as absent. */
  heartbeat: number;
  silence: number;
}

export interface Effects {
  send(to: string, message: Message): void;
  /** Stores the testament where it outlives this process. That must be done by the time this returns. */
  deposit(testament: Testament): void;
  decided(membership: Membership): void;
  failed(failure: Failure): void;
}

export class Protocol {
  private readonly id: string;
  private readonly peers: Peers;
  private testament: Testament;
  /** Only a member has one. */
  private proposer: Proposer | undefined;
  private time = 0;
  private beatAt = 0;

  constructor(
    private readonly options: ProtocolOptions,
    private readonly effects: Effects,
  ) {
    const { self, founds, silence } = options;
    this.id = self.id;
    this.peers = new Peers(self.id, silence, () => this.time);
    this.testament = { id: self.id, votes: {} };
    if (founds) this.learn({ ...founds, number: 0, members: [{ ...self, since: 0 }], causes: {} });
    else effects.deposit(this.testament);
  }

  /** The latest membership that this process knows of. The process need not be in it. */
  get membership(): Membership | undefined {
    return this.testament.membership;
  }

  /** Once the job has ended, or this process has left it, it votes no more. */
  get isOver(): boolean {
    return Boolean(this.testament.left || this.testament.failure || this.membership?.finished);
  }

  /** The members that this process does not hear. */
  get absent(): Member[] {
    return this.members.filter(({ id }) => this.peers.causeOfAbsence(id));
  }

  /** The processes that a change of membership would admit now. */
  get candidates(): Contact[] {
    if (!this.membership || !this.proposer) return [];
    const room = Math.max(0, this.membership.limits.maxSize - this.members.length);
    return this.peers.candidates(this.membership, this.members).slice(0, room);
  }

  /** Lets `milliseconds` pass. */
  tick(milliseconds: number): void {
    this.time += milliseconds;
    if (this.isOver) return;
    if (this.time - this.beatAt >= this.options.heartbeat) {
      this.peers.forgetStrangers(this.members);
      this.beat();
    }
    this.advance();
  }

  connected(id: string): void {
    this.effects.send(id, this.status());
  }

  /** This is no proof of death: a firewall can close a connection as well. */
  disconnected(id: string): void {
    this.peers.disconnected(id);
    this.advance();
  }

  /** Asks for a new membership, and so a new world, in place of this one. */
  requestChange(number: number): void {
    if (number !== this.membership?.number || !this.proposer || this.proposer.wantsChange) return;
    this.proposer.wantsChange = true;
    this.beat();
    this.advance();
  }

  /** Says that the user's function has returned on this rank. */
  reportReturn(number: number): void {
    if (number !== this.membership?.number || !this.proposer) return;
    this.proposer.hasReturned = true;
    this.beat();
    this.advance();
  }

  /** Leaves for good. With a failure, it ends the job. */
  leave(failure?: Failure): void {
    if (this.isOver) return;
    this.amend({ left: true, failure });
    this.tellAll({ type: 'gone', testament: this.testament });
  }

  /** Takes the testament of a process that a witness has seen end, or that has left. */
  witnessed(testament: Testament): void {
    const { id, membership, failure } = testament;
    if (this.isOver || id === this.id || this.peers.dead.has(id)) return;
    if (membership && membership.number > 0 && !this.isOurs(membership.job)) return;
    if (membership && membership.number > 0) this.learn(membership);
    this.peers.dead.set(id, testament);
    if (failure && membership) this.fail(membership.job, failure);
    else if (!this.isOver) this.tellAll({ type: 'gone', testament });
    this.advance();
  }

  receive(from: string, message: Message): void {
    if (this.peers.dead.has(from) && message.type === 'status') return;
    if (this.isOver) {
      if (message.type === 'status' && (message.job ?? this.membership?.job) === this.membership?.job)
        this.inform(from, message);
      return;
    }
    this.handle(from, message);
    this.advance();
  }

  private handle(from: string, message: Message): void {
    const { membership } = this;
    if (message.type === 'status') {
      if (message.job !== undefined && message.number > 0 && !this.isOurs(message.job)) return;
      const isNew = !this.peers.hears(from);
      this.peers.heard(from, message);
      this.inform(from, message);
      // Members admit a process once it hears all of them, so it tells them at once.
      if (isNew && !this.proposer) this.beat();
    } else if (message.type === 'decided') this.learn(message.membership);
    else if (message.type === 'gone') this.witnessed(message.testament);
    else if (message.type === 'failed') this.fail(message.job, message.failure);
    else if (message.type === 'votes') {
      if (message.job === membership?.job && message.number === membership.number)
        this.proposer?.hear(from, message.votes);
    } else {
      this.learn(message.membership);
      this.answer(from, message);
    }
  }

  private answer(from: string, message: Message & { type: 'prepare' | 'accept' }): void {
    const { job, number } = message.membership;
    if (this.isOver || job !== this.membership?.job || number !== this.membership.number) return;
    const votes = vote(this.testament.votes, message.ballot, 'next' in message ? message.next : undefined);
    if (votes !== this.testament.votes) {
      this.amend({ votes });
      this.proposer?.noticeBallot(message.ballot);
    }
    this.send(from, { type: 'votes', job, number, votes });
  }

  /** Tells the sender of a heartbeat what it has missed. */
  private inform(to: string, { job, number, misses, knowsDead }: Status): void {
    const { membership, failure, left } = this.testament;
    if (left) this.effects.send(to, { type: 'gone', testament: this.testament });
    else if (membership && failure) this.effects.send(to, { type: 'failed', job: membership.job, failure });
    else if (membership && (number < membership.number || (number === 0 && job !== membership.job)))
      this.effects.send(to, { type: 'decided', membership });
    for (const id of misses) {
      const testament = this.peers.dead.get(id);
      if (testament && !knowsDead.includes(id)) this.effects.send(to, { type: 'gone', testament });
    }
  }

  /**
   * Until its own job has started, a process accepts any job that has. So a founder that is restarted joins the old
   * job.
   */
  private isOurs(job: string): boolean {
    return !this.membership || this.membership.job === job || this.membership.number === 0;
  }

  /** A job whose founder was lost before the start can never begin, so the next founder's takes its place. */
  private isNews({ job, number }: Membership): boolean {
    const known = this.membership;
    if (!known || number > known.number) return true;
    return known.number === 0 && job !== known.job && this.absent.length > 0;
  }

  private learn(membership: Membership): void {
    if (this.isOver || !this.isOurs(membership.job) || !this.isNews(membership)) return;
    this.amend({ membership, votes: {} });
    this.peers.expect(membership);
    const { id, peers, options } = this;
    const seat = {
      id,
      peers,
      heartbeat: options.heartbeat,
      now: () => this.time,
      send: this.send,
    };
    this.proposer = membership.members.some((member) => member.id === id) ? new Proposer(membership, seat) : undefined;
    if (membership.finished) this.tellAll({ type: 'decided', membership });
    else this.beat();
    this.effects.decided(membership);
  }

  private fail(job: string, failure: Failure): void {
    if (this.isOver || job !== this.membership?.job) return;
    this.amend({ failure });
    this.tellAll({ type: 'failed', job, failure });
    this.effects.failed(failure);
  }

  private advance(): void {
    const next = this.isOver ? undefined : this.proposer?.advance();
    if (!next) return;
    this.learn(next);
    if (!next.finished) this.tellAll({ type: 'decided', membership: next });
  }

  private amend(changes: Partial<Testament>): void {
    this.testament = { ...this.testament, ...changes };
    this.effects.deposit(this.testament);
  }

  private get members(): Member[] {
    return this.membership?.members ?? [];
  }

  private status(): Status {
    const ids = this.members.map(({ id }) => id);
    return {
      type: 'status',
      contact: this.options.self,
      job: this.membership?.job,
      number: this.membership?.number ?? -1,
      hears: ids.filter((id) => this.peers.hears(id)),
      misses: this.absent.map(({ id }) => id),
      knowsDead: ids.filter((id) => this.peers.dead.has(id)),
      wantsChange: this.proposer?.wantsChange ?? false,
      hasReturned: this.proposer?.hasReturned ?? false,
    };
  }

  private beat(): void {
    this.beatAt = this.time;
    this.tellAll(this.status());
  }

  private tellAll(message: Message): void {
    for (const id of this.peers.ids) this.effects.send(id, message);
  }

  private readonly send = (to: string, message: Message): void => {
    if (to === this.id) this.handle(to, message);
    else this.effects.send(to, message);
  };
}
