/** Reductions within a subgroup. */

import type { Place } from '../../plan/steps.js';
import { type Blocks, type Builder, range, SHARED, tag } from './builder.js';
import { forwarded } from './framing.js';
import { allGather } from './gathering.js';
import { doubling, type Pattern } from './patterns.js';
import { blocksOf, evenSubgroup, type Subgroup } from './subgroups.js';

/** Hands partial sums to a peer: as a frame, or through `outbox` on this host, where the caller then signals. */
function give(b: Builder, peer: number, round: number, blocks: Blocks, from: Place, outbox: Place): void {
  if (b.isLocal(peer)) b.copy(blocks, from, outbox);
  else b.sealAndSend(peer, { origin: b.rank, id: tag('reduce', round), blocks }, from);
}

/** The other end of `give`: to = the peer's blocks ⊕ onto. */
function take(b: Builder, peer: number, round: number, blocks: Blocks, outbox: Place, onto: Place, to: Place): void {
  if (b.isLocal(peer)) {
    b.wait(peer, tag('reduce', round));
    b.reduce(blocks, outbox, onto, to);
  } else {
    b.recvAndOpen({ origin: peer, id: tag('reduce', round), blocks }, to, onto);
  }
}

export interface Scattering {
  readonly pattern: Pattern;
  /** This rank's contribution to all pieces. */
  readonly from: Place;
  /** Room for partial sums. */
  readonly work: Place;
  /** Where this rank's finished piece goes. */
  readonly to: Place;
  /** Where a rank leaves blocks for members on its own host. */
  readonly outbox?: (rank: number) => Place;
}

/** An all-gather run backwards: a ring stays a ring, and recursive doubling becomes recursive halving. */
export function reduceScatter(b: Builder, subgroup: Subgroup, how: Scattering): void {
  const { members } = subgroup;
  const { from, to, outbox = () => SHARED } = how;
  const me = members.indexOf(b.rank);
  const rounds = how.pattern(members.length, me).reverse();
  // If a rank on this host will read the partial sums, they are computed in the shared memory where it reads them.
  const givesLocally = rounds.some(({ recvs }) => recvs.some(({ peer }) => b.isLocal(members[peer])));
  const work = givesLocally ? outbox(b.rank) : how.work;
  const placeOfPiece: Place[] = members.map(() => from);

  rounds.forEach(({ sends: takes, recvs: gives }, round) => {
    for (const given of gives) {
      const peer = members[given.peer];
      give(b, peer, round, blocksOf(subgroup, given), placeOfPiece[given.first], outbox(b.rank));
      if (b.isLocal(peer)) b.signal(tag('reduce', round));
    }
    for (const taken of takes) {
      const peer = members[taken.peer];
      const target = taken.count === 1 && taken.first === me ? to : work;
      take(b, peer, round, blocksOf(subgroup, taken), outbox(peer), placeOfPiece[taken.first], target);
      placeOfPiece.fill(target, taken.first, taken.first + taken.count);
    }
  });
  b.copy(subgroup.piece(me), placeOfPiece[me], to);
}

/** An allreduce of `blocks` among `members`. It reads `from` and leaves the sum in `to`, which may be the same. */
export type SubgroupAllreduce = (
  b: Builder,
  members: readonly number[],
  blocks: Blocks,
  from: Place,
  to: Place,
) => void;

/** Whether any frame passes between our half and the other half that it meets in this round of recursive doubling. */
function halvesSwapFrames(b: Builder, members: readonly number[], round: number): boolean {
  const roundsOf = (member: number) => doubling(members.length, member);
  const me = members.indexOf(b.rank);
  const heardOf = roundsOf(me)
    .slice(0, round + 1)
    .flatMap(({ recvs }) => recvs.flatMap(({ first, count }) => range(count, first)));
  return [me, ...heardOf].some((member) =>
    roundsOf(member)[round].recvs.some(({ peer }) => !b.topology.shareHost(members[member], members[peer])),
  );
}

/** Recursive doubling on whole sums. Members on one host need an `outbox` for each round. */
export function exchangeSums(outbox: (rank: number, round: number) => Place = () => SHARED): SubgroupAllreduce {
  return (b, members, blocks, from, to) => {
    const rounds = doubling(members.length, members.indexOf(b.rank));
    const givesLocally = (round: number): boolean =>
      round < rounds.length && rounds[round].sends.some(({ peer }) => b.isLocal(members[peer]));
    let sum = from;
    rounds.forEach(({ sends, recvs }, round) => {
      // If one rank gets a rounded sum, every rank that makes the same addition must round both terms, or their bits
      // would differ.
      if (b.narrowFrames && halvesSwapFrames(b, members, round)) {
        sum = b.narrow(blocks, sum, givesLocally(round) ? outbox(b.rank, round) : to);
      }
      for (const { peer } of sends) {
        give(b, members[peer], round, blocks, sum, outbox(b.rank, round));
        if (b.isLocal(members[peer])) sum = outbox(b.rank, round);
      }
      if (givesLocally(round)) b.signal(tag('reduce', round));
      for (const { peer } of recvs) {
        const target = givesLocally(round + 1) ? outbox(b.rank, round + 1) : to;
        take(b, members[peer], round, blocks, outbox(members[peer], round), sum, target);
        sum = target;
      }
    });
    b.copy(blocks, sum, to);
  };
}

/** A reduce-scatter, then an all-gather that forwards ciphertext. For subgroups with one member per host. */
export function scatterThenGather(pattern: Pattern): SubgroupAllreduce {
  return (b, members, blocks, from, to) => {
    const subgroup = evenSubgroup(members, blocks);
    reduceScatter(b, subgroup, { pattern, from, work: to, to });
    allGather(b, subgroup, { pattern, framing: forwarded, from: to, to });
  };
}
