/** Who takes part in an exchange, and which blocks belong to whom. */

import type { Topology } from '../../plan/topology.js';
import type { Blocks } from './builder.js';
import type { Transfer } from './patterns.js';

export interface Group {
  /** Ranks. Patterns speak of positions in this list. */
  readonly members: readonly number[];
  /** The blocks that a member brings to an all-gather, or is left with by a reduce-scatter. */
  piece(member: number): Blocks;
}

export function blocksOf(group: Group, { first, count }: Transfer): Blocks {
  if (count === 1) return group.piece(first);
  const blocks: number[] = [];
  for (let member = first; member < first + count; member++) blocks.push(...group.piece(member));
  return blocks;
}

/** Part `index` of `blocks` cut into `parts` near-equal runs. */
export function partOf(blocks: Blocks, parts: number, index: number): Blocks {
  const edge = (i: number): number => Math.floor((blocks.length * i) / parts);
  return blocks.slice(edge(index), edge(index + 1));
}

export function evenGroup(members: readonly number[], blocks: Blocks): Group {
  const pieces = members.map((_, member) => partOf(blocks, members.length, member));
  return { members, piece: (member) => pieces[member] };
}

/** Every rank in order, each with the block of its own number. */
export function worldGroup(topology: Topology): Group {
  return { members: topology.hostOf.map((_, rank) => rank), piece: (rank) => [rank] };
}

export const largestHost = ({ hosts }: Topology): number => hosts.reduce((most, h) => Math.max(most, h.length), 1);

/**
 * A lane is one leader from every host. The smallest host has to seal everything with the ranks it has, so more
 * lanes than that would not shorten the call.
 */
export const laneCount = ({ hosts, size }: Topology): number => hosts.reduce((few, h) => Math.min(few, h.length), size);

export const laneLeaders = ({ hosts }: Topology, lane: number): number[] => hosts.map((ranks) => ranks[lane]);

/** A lane's leaders, each with the blocks of the ranks it stands for: itself, and on larger hosts some others. */
export function laneGroup(topology: Topology, lanes: number, lane: number): Group {
  const piece = (host: number): Blocks => {
    const ranks: number[] = [];
    for (let i = lane; i < topology.hosts[host].length; i += lanes) ranks.push(topology.hosts[host][i]);
    return ranks;
  };
  return { members: laneLeaders(topology, lane), piece };
}

export const allBlocks = (group: Group): Blocks => group.members.flatMap((_, member) => group.piece(member));

/** `slots`, or none where no two ranks share a host. */
export const slotsIfShared = (topology: Topology, slots: number): number =>
  topology.hosts.length < topology.size ? slots : 0;

/** The list, turned so that it starts at `index`. */
export const rotate = <T>(list: readonly T[], index: number): T[] => [...list.slice(index), ...list.slice(0, index)];
