/**
 * One attempt to choose the next membership, by single-decree Paxos (Lamport, "Paxos Made Simple"). The acceptors are
 * the members of the present one.
 *
 * Paxos needs a majority. Here all the living are a quorum too, if every other member is proven dead. That is safe
 * because the proof carries the dead member's last votes, which count as its answer to any later ballot.
 */

import { type Ballot, isAbove, type Membership, type Votes } from './messages.js';

const isSame = (a: Ballot | undefined, b: Ballot): boolean => a?.[0] === b[0] && a[1] === b[1];

export class Proposal {
  /** Set once the second phase has begun. */
  next: Membership | undefined;
  private readonly answers = new Map<string, Votes>();
  private readonly acceptors = new Set<string>();

  constructor(
    readonly ballot: Ballot,
    private readonly voters: readonly string[],
    /** The last votes of a voter that is proven dead. */
    private readonly lastVotesOf: (id: string) => Votes | undefined,
  ) {}

  /** Answers to older ballots are ignored. */
  hear(from: string, votes: Votes): void {
    if (!this.voters.includes(from) || isAbove(this.ballot, votes.promised)) return;
    if (!this.answers.has(from) || isAbove(votes.promised as Ballot, this.ballot)) this.answers.set(from, votes);
    if (isSame(votes.accepted?.ballot, this.ballot)) this.acceptors.add(from);
  }

  /** Whether `id` has answered the present phase. */
  hasAnswerFrom(id: string): boolean {
    return this.next ? this.acceptors.has(id) : this.answers.has(id);
  }

  /** A higher ballot that some voter has promised. This attempt must then be given up. */
  get rival(): Ballot | undefined {
    return this.knownVotes().find(({ promised }) => promised && isAbove(promised, this.ballot))?.promised;
  }

  /** Whether the present phase has enough answers. */
  get hasQuorum(): boolean {
    if (this.rival) return false;
    const answered = this.voters.filter((id) => this.hasAnswerFrom(id));
    return (
      2 * answered.length > this.voters.length ||
      this.voters.every((id) => answered.includes(id) || this.lastVotesOf(id))
    );
  }

  /** A membership that an earlier ballot may have chosen. If there is one, no other may be proposed. */
  get inherited(): Membership | undefined {
    let latest: Votes['accepted'];
    for (const { accepted } of this.knownVotes()) {
      if (accepted && isAbove(accepted.ballot, latest?.ballot)) latest = accepted;
    }
    return latest?.next;
  }

  private knownVotes(): Votes[] {
    return [...this.answers.values(), ...this.voters.map((id) => this.lastVotesOf(id) ?? {})];
  }
}

/** An acceptor's votes after a `prepare`, or after an `accept` of `next`. */
export function vote(votes: Votes, ballot: Ballot, next?: Membership): Votes {
  if (votes.promised && isAbove(votes.promised, ballot)) return votes;
  if (next) return isSame(votes.accepted?.ballot, ballot) ? votes : { promised: ballot, accepted: { ballot, next } };
  return isSame(votes.promised, ballot) ? votes : { ...votes, promised: ballot };
}
