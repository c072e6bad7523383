/** How an all-gather packs pieces into frames. Sender and receiver each compute the same packing for themselves. */

import type { Frame } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { type Blocks, range, tag } from './builder.js';
import { doubling, type Handover } from './patterns.js';
import { blocksOf, type Subgroup } from './subgroups.js';

export type Framing = (
  subgroup: Subgroup,
  topology: Topology,
) => (sender: number, round: number, sent: Handover) => Frame[];

const frameBy = (subgroup: Subgroup, member: number, round: number, blocks: Blocks): Frame => ({
  origin: subgroup.members[member],
  id: tag('gather', round),
  blocks,
});

/** Every message is one new frame. */
export const resealed: Framing = (subgroup) => (sender, round, sent) => [
  frameBy(subgroup, sender, round, blocksOf(subgroup, sent)),
];

/** A piece is sealed once, by its owner. For subgroups with one member per host. */
export const forwarded: Framing = (subgroup) => (_sender, _round, sent) =>
  range(sent.count, sent.first).map((owner) => frameBy(subgroup, owner, 0, subgroup.piece(owner)));

/** On a ring, a piece is sealed by the last member that got it in plaintext. */
export const opportunisticRing: Framing = (subgroup, topology) => {
  const { members } = subgroup;
  const behind = (member: number, hops: number): number => (member - hops + members.length) % members.length;
  const sealedHopsTo = new Map<number, number>();
  const countSealedHops = (member: number): number => {
    const crosses = (hops: number): boolean =>
      !topology.shareHost(members[behind(member, hops)], members[behind(member, hops + 1)]);
    let hops = 0;
    while (hops < members.length - 1 && crosses(hops)) hops++;
    sealedHopsTo.set(member, hops);
    return hops;
  };
  return (sender, round, sent) => {
    const hops = Math.min(round, sealedHopsTo.get(sender) ?? countSealedHops(sender));
    return [frameBy(subgroup, behind(sender, hops), round - hops, subgroup.piece(sent.first))];
  };
};

/** In recursive doubling, a member passes on the frames it holds, and seals what it has only in plaintext. */
export const opportunisticDoubling: Framing = (subgroup, topology) => {
  const collect = (member: number, lastRound: number, frames: Frame[]): Frame[] => {
    const isRemote = ({ peer }: Handover): boolean =>
      !topology.shareHost(subgroup.members[member], subgroup.members[peer]);
    const rounds = doubling(subgroup.members.length, member);
    let plain = subgroup.piece(member);
    for (let round = 0; round <= lastRound; round++) {
      if (plain.length > 0 && rounds[round].sends.some(isRemote)) {
        frames.push(frameBy(subgroup, member, round, plain));
        plain = [];
      }
      if (round === lastRound) break;
      for (const received of rounds[round].recvs) {
        if (isRemote(received)) collect(received.peer, round, frames);
        else plain = [...plain, ...blocksOf(subgroup, received)].sort((a, b) => a - b);
      }
    }
    return frames;
  };
  return (sender, round) => collect(sender, round, []);
};
