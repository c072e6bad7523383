/** What one process has heard of the others, and whom it would put in the next membership. It may well be wrong. */

import type { Cause, Contact, Member, Membership, Status, Testament } from './messages.js';

interface Peer {
  /** When it was last heard, or first expected. */
  heardAt: number;
  /** Undefined until it has been heard. */
  isConnected?: boolean;
  status?: Status;
}

/**
 * How many proofs of death are kept for processes that are not members. A vote that is under way may still admit them.
 */
const SPARE_TESTAMENTS = 32;

export class Peers {
  private readonly peers = new Map<string, Peer>();
  readonly dead = new Map<string, Testament>();

  constructor(
    private readonly self: string,
    private readonly silence: number,
    private readonly now: () => number,
  ) {}

  /** Everyone who is a member or has been heard lately. */
  get ids(): string[] {
    return [...this.peers.keys()].filter((id) => !this.dead.has(id));
  }

  heard(id: string, status?: Status): void {
    this.peers.set(id, { heardAt: this.now(), isConnected: true, status: status ?? this.peers.get(id)?.status });
  }

  disconnected(id: string): void {
    const peer = this.peers.get(id);
    if (peer) peer.isConnected = false;
  }

  /** Gives each newly admitted member the full time to be heard. */
  expect({ members }: Membership): void {
    for (const { id } of members) {
      if (id !== this.self && !this.hears(id)) this.peers.set(id, { ...this.peers.get(id), heardAt: this.now() });
    }
  }

  forgetStrangers(members: readonly Member[]): void {
    const isStranger = (id: string): boolean => !members.some((member) => member.id === id);
    for (const id of this.peers.keys()) if (isStranger(id) && this.causeOfAbsence(id)) this.peers.delete(id);
    for (const id of [...this.dead.keys()].filter(isStranger).slice(0, -SPARE_TESTAMENTS)) this.dead.delete(id);
  }

  /** Undefined for a process that is heard, or may still be. */
  causeOfAbsence(id: string): Cause | undefined {
    if (id === this.self) return undefined;
    const testament = this.dead.get(id);
    if (testament) return testament.left ? 'left' : 'died';
    const peer = this.peers.get(id);
    if (!peer || this.now() - peer.heardAt > this.silence) return 'silent';
    return peer.isConnected === false ? 'disconnected' : undefined;
  }

  hears(id: string): boolean {
    return id === this.self || (this.peers.get(id)?.isConnected === true && !this.causeOfAbsence(id));
  }

  /** Its last heartbeat, if that was about this membership. */
  statusIn({ job, number }: Membership, id: string): Status | undefined {
    const status = this.peers.get(id)?.status;
    return status?.job === job && status.number === number ? status : undefined;
  }

  /** The processes that wait to be admitted and hear all of `members`. Those that were started as ranks come first. */
  candidates(membership: Membership, members: readonly Member[]): Contact[] {
    const order = ({ startingRank }: Contact): number => startingRank ?? Number.MAX_SAFE_INTEGER;
    return this.ids
      .filter((id) => this.hears(id) && !membership.members.some((member) => member.id === id))
      .flatMap((id) => this.statusIn(membership, id) ?? [])
      .filter(({ hears }) => members.every(({ id }) => hears.includes(id)))
      .map(({ contact }) => contact)
      .sort((a, b) => order(a) - order(b));
  }

  /**
   * A subset of `members` who all hear one another. It is found by repeatedly dropping the member with the most broken
   * links.
   */
  fullyConnected(membership: Membership, members: readonly Member[]): Member[] {
    const misses = (a: Member, b: Member): boolean => this.statusIn(membership, a.id)?.misses.includes(b.id) ?? false;
    for (const kept = [...members]; ; ) {
      const broken = kept.map((a) => kept.filter((b) => misses(a, b) || misses(b, a)).length);
      const most = Math.max(0, ...broken);
      if (most === 0) return kept;
      kept.splice(broken.lastIndexOf(most), 1);
    }
  }
}
