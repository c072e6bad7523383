/**
 * Reduce-scatter as the first half of ML-RS or ML-RING, with each rank leading the blocks of its own team.
 * Any N; on unequal hosts ℓ is the smallest.
 * Cost: ⌈lg N⌉ or N−1 rounds; of an input of m, a rank seals and opens (m/ℓ)(N−1)/N.
 */

import type { Algorithm } from '../plan/steps.js';
import { OUTPUT, planned, range, SCRATCH, SHARED, tag } from './pieces/builder.js';
import { type HostSum, sumAtOnce, sumInTurn } from './pieces/host.js';
import { doubling, type Pattern, ring } from './pieces/patterns.js';
import { allBlocks, slotsIfShared, teamCount, teamSubgroup } from './pieces/subgroups.js';
import { reduceScatter } from './pieces/summing.js';

const inTeams = (name: string, withinHost: HostSum, pattern: Pattern): Algorithm => ({
  collective: 'reduceScatter',
  name,
  sumsOnce: true,
  shape: ({ topology }) => ({
    split: 1,
    sharedSlots: slotsIfShared(topology, withinHost.rows(topology) * topology.size),
  }),
  plan: planned((b, { topology }) => {
    const count = teamCount(topology);
    const teams = range(count).map((team) => teamSubgroup(topology, count, team));
    const team = teams[b.localRank % count];
    const from = withinHost.run(b, teams.map(allBlocks), topology.hosts.length === 1 ? OUTPUT : SHARED);
    // A leader that also stands for other ranks finishes its piece where they can read it.
    const to = team.piece(b.host).length > 1 ? SHARED : OUTPUT;
    if (b.localRank < count) {
      reduceScatter(b, team, { pattern, from, work: b.alone ? SCRATCH : SHARED, to });
      if (to === SHARED) b.signal(tag('release'));
    }
    b.wait(team.members[b.host], tag('release'));
    b.copy([b.rank], to, OUTPUT);
  }),
});

export const reduceScatterHalving = inTeams('ml-rs', sumAtOnce, doubling);
export const reduceScatterRing = inTeams('ml-ring', sumInTurn, ring);
