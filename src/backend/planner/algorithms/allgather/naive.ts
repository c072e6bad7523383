/**
 * Naive (all-gather paper, §IV-A): seal, gather the ciphertext by recursive doubling, and open all of it, even what
 * came from this host. Any p. The baseline that the paper improves on.
 * Cost: ⌈lg p⌉ rounds; seals m; opens (p−1)m in p−1 frames.
 */

import type { Algorithm } from '../../plan/steps.js';
import { INPUT, OUTPUT, planned, range, tag } from '../pieces/builder.js';
import { relayFrames } from '../pieces/gathering.js';
import { largestHost, slotsIfShared } from '../pieces/subgroups.js';

export const naive: Algorithm = {
  collective: 'allgather',
  name: 'naive',
  shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, largestHost(topology) * topology.size) }),
  plan: planned((b, { topology }) => {
    const ranks = range(topology.size);
    const frames = ranks.map((origin) => ({ origin, id: tag('gather'), blocks: [origin] }));
    if (topology.size > 1) b.seal(frames[b.rank], INPUT);
    relayFrames(
      b,
      ranks,
      (rank) => [frames[rank]],
      (rank, frame) => topology.localRankOf[rank] * topology.size + frame.origin,
    );
    b.copy([b.rank], INPUT, OUTPUT);
    for (const frame of frames) if (frame.origin !== b.rank) b.open(frame, OUTPUT);
  }),
};
