/** How an all-gather packs pieces into frames. Sender and receiver work this out alike, each for itself. */

import type { Frame } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { type Blocks, range, tag } from './builder.js';
import { blocksOf, type Group } from './groups.js';
import { doubling, type Handover } from './patterns.js';

export type Framing = (group: Group, topology: Topology) => (sender: number, round: number, sent: Handover) => Frame[];

const frameBy = (group: Group, member: number, round: number, blocks: Blocks): Frame => ({
  origin: group.members[member],
  id: tag('gather', round),
  blocks,
});

/** Every message is one new frame. */
export const resealed: Framing = (group) => (sender, round, sent) => [
  frameBy(group, sender, round, blocksOf(group, sent)),
];

/** A piece is sealed once, by its owner. For groups with one member per host. */
export const forwarded: Framing = (group) => (_sender, _round, sent) =>
  range(sent.count, sent.first).map((owner) => frameBy(group, owner, 0, group.piece(owner)));

/** On a ring, a piece is sealed by the last member that got it in plaintext. */
export const opportunisticRing: Framing = (group, topology) => {
  const { members } = group;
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
    return [frameBy(group, behind(sender, hops), round - hops, group.piece(sent.first))];
  };
};

/** In recursive doubling, a member passes on the frames it holds, and seals what it has only in plaintext. */
export const opportunisticDoubling: Framing = (group, topology) => {
  const collect = (member: number, lastRound: number, frames: Frame[]): Frame[] => {
    const isRemote = ({ peer }: Handover): boolean => !topology.shareHost(group.members[member], group.members[peer]);
    const rounds = doubling(group.members.length, member);
    let plain = group.piece(member);
    for (let round = 0; round <= lastRound; round++) {
      if (plain.length > 0 && rounds[round].sends.some(isRemote)) {
        frames.push(frameBy(group, member, round, plain));
        plain = [];
      }
      if (round === lastRound) break;
      for (const received of rounds[round].recvs) {
        if (isRemote(received)) collect(received.peer, round, frames);
        else plain = [...plain, ...blocksOf(group, received)].sort((a, b) => a - b);
      }
    }
    return frames;
  };
  return (sender, round) => collect(sender, round, []);
};
