/** One round of negotiation: an allgather of ballots, and one of news if any rank has some. */

import { totalOf, viewsOf } from '../calls/lengths.js';
import type { Member, Round } from '../calls/round.js';
import { type CallSpec, uniform } from '../calls/spec.js';
import type { Lane } from '../engine/lane.js';
import { type Announcement, type Ballot, readBallot, readNews } from './wire.js';

export const NEGOTIATION = 'the negotiation of named calls';

/** By rank. */
export interface Votes {
  readonly ballots: readonly Ballot[];
  readonly news: readonly (readonly Announcement[])[];
}

interface Outcome {
  /** Called for each allgather that has run. */
  ran(): void;
  resolve(votes: Votes): void;
  reject(error: unknown): void;
}

function gatherBytes(mine: Uint8Array, lengths: number[]): Round<Uint8Array[]> {
  const spec: CallSpec = {
    collective: 'allgather',
    type: 'uint8',
    counts: uniform(lengths),
    algorithm: 'auto',
    purpose: NEGOTIATION,
  };
  const output = new Uint8Array(totalOf(lengths));
  return { spec, input: mine, output, result: viewsOf(output, lengths) };
}

export function exchangeVotes(
  lane: Lane,
  { size }: Member,
  known: number,
  ballot: Uint8Array,
  news: Uint8Array,
  { ran, resolve, reject }: Outcome,
): void {
  const gather = (mine: Uint8Array, lengths: number[], next: (all: Uint8Array[]) => void): void => {
    const counted = (all: Uint8Array[]): void => {
      ran();
      next(all);
    };
    lane.enqueue(gatherBytes(mine, lengths), { resolve: counted, reject });
  };
  gather(ballot, new Array(size).fill(ballot.length), (all) => {
    const ballots = all.map((bytes, rank) => readBallot(bytes, known, rank));
    const lengths = ballots.map(({ newsBytes }) => newsBytes);
    if (totalOf(lengths) === 0) resolve({ ballots, news: [] });
    else gather(news, lengths, (texts) => resolve({ ballots, news: texts.map(readNews) }));
  });
}
