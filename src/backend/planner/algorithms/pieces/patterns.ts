/**
 * Who sends which pieces to whom in each round of an all-gather. Run backwards, a pattern is a reduce-scatter.
 * In both patterns a member receives every other piece exactly once, and first sends its own piece alone.
 */

/** The pieces of members `first` to `first + count - 1`, to or from member `peer`. */
export interface Handover {
  readonly peer: number;
  readonly first: number;
  readonly count: number;
}

export interface Round {
  readonly sends: readonly Handover[];
  readonly recvs: readonly Handover[];
}

export type Pattern = (size: number, member: number) => Round[];

export const ceilLog2 = (n: number): number => 32 - Math.clz32(n - 1);

export const ring: Pattern = (size, member) => {
  const behind = (hops: number): number => (member - hops + size) % size;
  return Array.from({ length: size - 1 }, (_, round) => ({
    sends: [{ peer: (member + 1) % size, first: behind(round), count: 1 }],
    recvs: [{ peer: behind(1), first: behind(round + 1), count: 1 }],
  }));
};

/**
 * Recursive doubling in ⌈lg size⌉ rounds: two halves that each know their own pieces swap them, member by member.
 * Where the lower half has one member more, the last of the upper half serves that one too.
 */
export const doubling: Pattern = (size, member) => {
  const rounds: Round[] = [];
  let first = 0;
  let count = size;
  for (let left = ceilLog2(size); left > 0; left--) {
    const lower = { first, count: Math.ceil(count / 2) };
    const upper = { first: first + lower.count, count: count - lower.count };
    const [mine, other] = member < upper.first ? [lower, upper] : [upper, lower];
    const position = member - mine.first;
    const handover = (half: typeof mine, peer: number): Handover => ({
      peer: other.first + peer,
      first: half.first,
      count: half.count,
    });
    const sends = position < other.count ? [handover(mine, position)] : [];
    if (position === mine.count - 1 && other.count > mine.count) sends.push(handover(mine, position + 1));
    rounds.push({ sends, recvs: other.count > 0 ? [handover(other, Math.min(position, other.count - 1))] : [] });
    ({ first, count } = mine);
  }
  return rounds.reverse();
};
