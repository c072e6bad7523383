/**
 * Reduce-scatter as the first half of ML-RS or ML-RING, with each rank leading the blocks of its own lane.
 * Any N; on unequal hosts ℓ is the smallest.
 * Cost: ⌈lg N⌉ or N−1 rounds; of an input of m, a rank seals and opens (m/ℓ)(N−1)/N.
 */

import type { Algorithm } from '../plan/steps.js';
import { OUTPUT, planned, range, SCRATCH, SHARED, tag } from './pieces/builder.js';
import { allBlocks, laneCount, laneGroup, slotsIfShared } from './pieces/groups.js';
import { type HostSum, sumAtOnce, sumInTurn } from './pieces/host.js';
import { doubling, type Pattern, ring } from './pieces/patterns.js';
import { reduceScatter } from './pieces/summing.js';

const inLanes = (name: string, withinHost: HostSum, pattern: Pattern): Algorithm => ({
  collective: 'reduceScatter',
  name,
  sumsOnce: true,
  shape: ({ topology }) => ({
    split: 1,
    sharedSlots: slotsIfShared(topology, withinHost.rows(topology) * topology.size),
  }),
  plan: planned((b, { topology }) => {
    const count = laneCount(topology);
    const lanes = range(count).map((lane) => laneGroup(topology, count, lane));
    const lane = lanes[b.localRank % count];
    const from = withinHost.run(b, lanes.map(allBlocks), topology.hosts.length === 1 ? OUTPUT : SHARED);
    // A leader that also stands for other ranks finishes its piece where they can read it.
    const to = lane.piece(b.host).length > 1 ? SHARED : OUTPUT;
    if (b.localRank < count) {
      reduceScatter(b, lane, { pattern, from, work: b.alone ? SCRATCH : SHARED, to });
      if (to === SHARED) b.signal(tag('release'));
    }
    b.wait(lane.members[b.host], tag('release'));
    b.copy([b.rank], to, OUTPUT);
  }),
});

export const reduceScatterHalving = inLanes('ml-rs', sumAtOnce, doubling);
export const reduceScatterRing = inLanes('ml-ring', sumInTurn, ring);
