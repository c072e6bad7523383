/** Who takes part in an exchange, and which blocks belong to whom. */

import type { Topology } from '../../plan/topology.js';
import type { Blocks } from './builder.js';
import type { Handover } from './patterns.js';

export interface Subgroup {
  /** Ranks. Patterns speak of positions in this list. */
  readonly members: readonly number[];
  /** The blocks that a member brings to an all-gather, or is left with by a reduce-scatter. */
  piece(member: number): Blocks;
}

/** The pieces of all the members that a handover covers. */
export function blocksOf(subgroup: Subgroup, { first, count }: Handover): Blocks {
  if (count === 1) return subgroup.piece(first);
  const blocks: number[] = [];
  for (let member = first; member < first + count; member++) blocks.push(...subgroup.piece(member));
  return blocks;
}

/** Cuts `blocks` into `runs` runs of nearly equal length, and returns the one at `index`. */
export function runOf(blocks: Blocks, runs: number, index: number): Blocks {
  const edge = (i: number): number => Math.floor((blocks.length * i) / runs);
  return blocks.slice(edge(index), edge(index + 1));
}

/** A subgroup whose members divide `blocks` evenly, in order. */
export function evenSubgroup(members: readonly number[], blocks: Blocks): Subgroup {
  const pieces = members.map((_, member) => runOf(blocks, members.length, member));
  return { members, piece: (member) => pieces[member] };
}

/** Every rank in order, each with the block of its own number. */
export function worldSubgroup(topology: Topology): Subgroup {
  return { members: topology.hostOf.map((_, rank) => rank), piece: (rank) => [rank] };
}

export const largestHost = ({ hosts }: Topology): number => hosts.reduce((most, h) => Math.max(most, h.length), 1);

/**
 * A team is a subgroup with one leader from every host. There are as many teams as the smallest host has ranks. That
 * host must seal all its data with those ranks, so more teams would not shorten the call.
 */
export const teamCount = ({ hosts, size }: Topology): number => hosts.reduce((few, h) => Math.min(few, h.length), size);

/** The ranks of a team, by host: those with that local rank. */
export const teamLeaders = ({ hosts }: Topology, team: number): number[] => hosts.map((ranks) => ranks[team]);

/** A team's leaders, each with the blocks of the ranks it stands for: itself, and on larger hosts some others. */
export function teamSubgroup(topology: Topology, teams: number, team: number): Subgroup {
  const piece = (host: number): Blocks => {
    const ranks: number[] = [];
    for (let i = team; i < topology.hosts[host].length; i += teams) ranks.push(topology.hosts[host][i]);
    return ranks;
  };
  return { members: teamLeaders(topology, team), piece };
}

export const allBlocks = (subgroup: Subgroup): Blocks =>
  subgroup.members.flatMap((_, member) => subgroup.piece(member));

/** `slots`, or none where no two ranks share a host. */
export const slotsIfShared = (topology: Topology, slots: number): number =>
  topology.hosts.length < topology.size ? slots : 0;

/** The list, turned so that it starts at `index`. */
export const rotate = <T>(list: readonly T[], index: number): T[] => [...list.slice(index), ...list.slice(0, index)];
