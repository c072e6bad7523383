/** The named calls that all ranks know by number. Every rank changes its copy by the same votes, so they stay equal. */

import { SealringError } from '../../common/errors.js';
import type { CallSpec } from '../calls/spec.js';
import type { Announcement, Ballot } from './wire.js';

/** Past this many idle entries, as when every step has names of its own, they are forgotten. */
const MOST_IDLE_ENTRIES = 2 ** 16;
/** Likewise past this many for one name, as when its length changes at every step. */
const MOST_VARIANTS = 256;
const MOST_ENTRIES = 2 ** 20;

/** One name with one set of arguments. */
export interface Entry {
  readonly name: string;
  readonly description: string;
  /** −1 once forgotten. */
  id: number;
  /** This rank's spec that has this description, which spares building the text again. */
  spec?: CallSpec;
  /** The round in which `voters` was counted. */
  round: number;
  voters: number[];
}

export interface Verdict {
  readonly ready: Entry[];
  readonly mismatches: { name: string; message: string; voters: number[] }[];
}

export const listRanks = (ranks: readonly number[]): string =>
  `${ranks.length === 1 ? 'rank' : 'ranks'} ${ranks.slice(0, 32).join(', ')}${ranks.length > 32 ? ' and more' : ''}`;

export class NameTable {
  private entries: Entry[] = [];
  private byName = new Map<string, Entry[]>();
  private round = 0;
  private limit = MOST_IDLE_ENTRIES;
  /** The ranks that had not joined in the last round. */
  private active: number[] = [];

  get length(): number {
    return this.entries.length;
  }

  variantsOf(name: string): readonly Entry[] {
    return this.byName.get(name) ?? [];
  }

  /** The ranks that lacked this name in the last round. */
  missing(name: string): number[] {
    const voters = new Set(this.votedVariants(name).flatMap((entry) => entry.voters));
    return this.active.filter((rank) => !voters.has(rank));
  }

  /** A name is decided once every rank that has not joined has submitted it. */
  count(ballots: readonly Ballot[], news: readonly (readonly Announcement[])[]): Verdict {
    this.round++;
    this.active = ballots.flatMap(({ joined }, rank) => (joined ? [] : [rank]));
    const voted: Entry[] = [];
    const vote = (entry: Entry, rank: number): void => {
      if (entry.round !== this.round) {
        entry.round = this.round;
        entry.voters.length = 0;
        voted.push(entry);
      }
      if (entry.voters.at(-1) !== rank) entry.voters.push(rank);
    };
    for (const [rank, { bits }] of ballots.entries()) {
      for (let index = 0; index < bits.length; index++) {
        for (let rest = bits[index]; rest !== 0; rest &= rest - 1) {
          vote(this.entries[8 * index + 31 - Math.clz32(rest & -rest)], rank);
        }
      }
      for (const announcement of news[rank] ?? []) vote(this.intern(announcement), rank);
    }

    const verdict: Verdict = { ready: [], mismatches: [] };
    for (const entry of voted) {
      if (entry.voters.length === ballots.length) verdict.ready.push(entry);
      else this.judge(entry, ballots.length, verdict);
    }
    if (this.entries.length > this.limit) this.keepOnly(voted);
    return verdict;
  }

  private judge(entry: Entry, size: number, { ready, mismatches }: Verdict): void {
    const { name } = entry;
    if (this.active.length === size && this.variantsOf(name).length === 1) return;
    const variants = this.votedVariants(name);
    if (variants[0] !== entry || this.missing(name).length > 0) return;
    if (variants.length === 1) {
      ready.push(entry);
      return;
    }
    variants.sort((a, b) => a.voters[0] - b.voters[0]);
    const sides = variants.slice(0, 4).map(({ voters, description }) => `${listRanks(voters)} called ${description}`);
    const voters = variants.flatMap((variant) => variant.voters);
    mismatches.push({ name, voters, message: `for ${JSON.stringify(name)}, ${sides.join(', but ')}` });
  }

  private votedVariants(name: string): Entry[] {
    return this.variantsOf(name).filter(({ round }) => round === this.round);
  }

  private intern([name, description]: Announcement): Entry {
    const known = this.variantsOf(name).find((entry) => entry.description === description);
    if (known) return known;
    if (this.entries.length >= MOST_ENTRIES) {
      throw new SealringError(
        'ERR_INPUT',
        `the ranks have ${MOST_ENTRIES} different names pending, which is the limit`,
      );
    }
    return this.add({ name, description, id: -1, spec: undefined, round: 0, voters: [] });
  }

  private add(entry: Entry): Entry {
    entry.id = this.entries.push(entry) - 1;
    const variants = [entry, ...this.variantsOf(entry.name)];
    this.byName.set(entry.name, variants);
    if (variants.length > MOST_VARIANTS) this.limit = 0;
    return entry;
  }

  private keepOnly(kept: readonly Entry[]): void {
    for (const entry of this.entries) entry.id = -1;
    this.entries = [];
    this.byName = new Map();
    for (const entry of kept) this.add(entry);
    this.limit = kept.length + MOST_IDLE_ENTRIES;
  }
}
