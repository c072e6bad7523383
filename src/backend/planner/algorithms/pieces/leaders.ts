/** The single-leader and multi-leader schemes of the all-reduce paper, around an allreduce between hosts. */

import type { Body, Shape } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { type Blocks, planned, range } from './builder.js';
import { copyOutShares, type HostSum, resultPlace, sumByTree } from './host.js';
import { largestHost, slotsIfShared, teamCount, teamLeaders } from './subgroups.js';
import type { SubgroupAllreduce } from './summing.js';

/** A tree sums each host's data on its first rank; the leaders run `betweenHosts`; all ranks copy the result out. */
export function singleLeader(betweenHosts: SubgroupAllreduce): Body {
  return {
    shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, largestHost(topology)) }),
    plan: planned((b) => {
      const sum = sumByTree(b, b.locals);
      if (b.localRank === 0) betweenHosts(b, teamLeaders(b.topology, 0), [0], sum, resultPlace(b));
      copyOutShares(b, [[0]]);
    }),
  };
}

/** One run of `width` blocks for each team. */
export const teamShares = (topology: Topology, width: number): Blocks[] =>
  range(teamCount(topology)).map((team) => range(width, team * width));

/** The shape of a plan in which each team leads `width` blocks. */
export function multiLeaderShape(topology: Topology, withinHost: HostSum, width: number): Shape {
  const split = teamCount(topology) * width;
  return { split, sharedSlots: slotsIfShared(topology, withinHost.rows(topology) * split) };
}

/** Each leader sums its share over the host and runs `betweenHosts` on it in its team; all ranks copy all shares out. */
export function multiLeader(
  withinHost: HostSum,
  betweenHosts: SubgroupAllreduce,
  blocksPerTeam: (hosts: number) => number,
): Body {
  return {
    shape: ({ topology }) => multiLeaderShape(topology, withinHost, blocksPerTeam(topology.hosts.length)),
    plan: planned((b, { topology }) => {
      const width = blocksPerTeam(topology.hosts.length);
      const shares = teamShares(topology, width);
      const sum = withinHost.run(b, shares);
      if (b.localRank < shares.length) {
        betweenHosts(b, teamLeaders(topology, b.localRank), shares[b.localRank], sum, resultPlace(b));
      }
      copyOutShares(b, shares);
    }),
  };
}
