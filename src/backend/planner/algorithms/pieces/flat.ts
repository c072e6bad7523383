/** Algorithms in which all ranks are alike, wherever they run. A handover within a host is plaintext in shared memory. */

import type { Body, Place } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { INPUT, OUTPUT, planned, range, sharedAt } from './builder.js';
import { type Framing, resealed } from './framing.js';
import { allGather } from './gathering.js';
import { type Pattern, ring } from './patterns.js';
import { evenSubgroup, largestHost, type Subgroup, slotsIfShared, worldSubgroup } from './subgroups.js';
import { reduceScatter } from './summing.js';

/** On a ring a block is in one rank's hands at a time, so a host's ranks can share one outbox. */
function outboxes(topology: Topology, pattern: Pattern): { sharedSlots: number; outbox: (rank: number) => Place } {
  const rows = pattern === ring ? 1 : largestHost(topology);
  const places = range(rows).map((row) => sharedAt(row * topology.size));
  return {
    sharedSlots: slotsIfShared(topology, rows * topology.size),
    outbox: (rank) => places[topology.localRankOf[rank] % rows],
  };
}

/** An all-gather over all ranks in their order, whichever hosts they are on. */
export function flatAllgather(pattern: Pattern, framing: Framing): Body {
  return {
    shape: ({ topology }) => ({ split: 1, sharedSlots: outboxes(topology, pattern).sharedSlots }),
    plan: planned((b, { topology }) => {
      const { outbox } = outboxes(topology, pattern);
      const meanwhile = (): void => b.copy([b.rank], INPUT, OUTPUT);
      allGather(b, worldSubgroup(topology), { pattern, framing, from: INPUT, to: OUTPUT, outbox, meanwhile });
    }),
  };
}

/** A reduce-scatter and an all-gather over the ranks in the given order, sealing anew at every hop between hosts. */
export function flatAllreduce(pattern: Pattern, order: (ranks: number[]) => number[] = (ranks) => ranks): Body {
  return {
    shape: ({ topology }) => ({ split: topology.size, sharedSlots: outboxes(topology, pattern).sharedSlots }),
    plan: planned((b, { topology }) => {
      const { outbox } = outboxes(topology, pattern);
      const subgroup = evenSubgroup(order(range(topology.size)), range(topology.size));
      // A reduce-scatter runs its pattern backwards, which would reverse a ring. Mirroring the subgroup makes both
      // halves of the allreduce go round in the same direction.
      const mirrored: Subgroup = {
        members: subgroup.members.toReversed(),
        piece: (i) => subgroup.piece(topology.size - 1 - i),
      };
      reduceScatter(b, pattern === ring ? mirrored : subgroup, {
        pattern,
        from: INPUT,
        work: OUTPUT,
        to: OUTPUT,
        outbox,
      });
      allGather(b, subgroup, { pattern, framing: resealed, from: OUTPUT, to: OUTPUT, outbox });
    }),
  };
}
