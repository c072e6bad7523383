/**
 * Ring allreduce with the MHA all-gather (multi-HCA paper, §5.4): a reduce-scatter round a ring of all ranks, host by
 * host, then MHA-inter with a ring. Any N and ℓ.
 * Cost: (p−1) + (N−1) rounds; a leader seals m(p−1)/p + m/N and opens m(N−1)/N; a host's last rank opens m(p−1)/p.
 */

import type { Algorithm } from '../../plan/steps.js';
import { INPUT, OUTPUT, planned, sharedAt } from '../pieces/builder.js';
import { blocksOfRank, mhaGather, offloadOf } from '../pieces/mha.js';
import { ring } from '../pieces/patterns.js';
import { type Subgroup, slotsIfShared } from '../pieces/subgroups.js';
import { reduceScatter } from '../pieces/summing.js';

export const mhaRingAllreduce: Algorithm = {
  collective: 'allreduce',
  name: 'mha-ring',
  sumsOnce: true,
  offloads: true,
  shape({ topology, offloadShare }) {
    const split = topology.size * offloadOf(offloadShare).split;
    return { split, sharedSlots: slotsIfShared(topology, 2 * split) };
  },
  plan: planned((b, { topology, offloadShare }) => {
    const offload = offloadOf(offloadShare);
    const members = topology.hosts.flat();
    const subgroup: Subgroup = { members, piece: (member) => blocksOfRank(members[member], offload) };
    reduceScatter(b, subgroup, { pattern: ring, from: INPUT, work: OUTPUT, to: OUTPUT });
    mhaGather(b, ring, offload, OUTPUT, sharedAt(topology.size * offload.split));
  }),
};
