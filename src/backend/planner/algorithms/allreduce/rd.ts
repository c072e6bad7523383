/**
 * RD (all-reduce paper, §III-B): recursive doubling of whole sums over all ranks.
 * Any p. For small messages, and for two ranks at any size.
 * Cost: ⌈lg p⌉ rounds; sends m·lg p, and at worst seals and opens as much (m·lg N in block order).
 */

import type { Algorithm } from '../../plan/steps.js';
import { INPUT, OUTPUT, planned, range, sharedAt } from '../pieces/builder.js';
import { ceilLog2 } from '../pieces/patterns.js';
import { largestHost, slotsIfShared } from '../pieces/subgroups.js';
import { exchangeSums } from '../pieces/summing.js';

export const rd: Algorithm = {
  collective: 'allreduce',
  name: 'rd',
  shape: ({ topology }) => ({
    split: 1,
    sharedSlots: slotsIfShared(topology, largestHost(topology) * ceilLog2(topology.size)),
  }),
  plan: planned((b, { topology }) => {
    const exchange = exchangeSums((rank, round) => sharedAt(round * b.locals.length + topology.localRankOf[rank]));
    exchange(b, range(topology.size), [0], INPUT, OUTPUT);
  }),
};
