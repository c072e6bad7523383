/**
 * All-to-all with one handover for each pair of ranks: a frame between hosts, a shared slot within one.
 * Any p. For large messages.
 * Cost: p−ℓ messages, all under way at once; a rank seals and opens only what leaves and enters its host, in place.
 */

import type { Algorithm, Frame, Place } from '../../plan/steps.js';
import { INPUT, OUTPUT, planned, range, sharedAt, tag } from '../pieces/builder.js';
import { largestHost, rotate, slotsIfShared } from '../pieces/subgroups.js';

export const alltoallPairwise: Algorithm = {
  collective: 'alltoall',
  name: 'pairwise',
  shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, largestHost(topology) ** 2) }),
  plan: planned((b, { topology: { size, localRankOf } }) => {
    const block = (from: number, to: number): number => from * size + to;
    const frame = (from: number, to: number): Frame => ({
      origin: from,
      id: tag('gather', to),
      blocks: [block(from, to)],
    });
    const slot = (from: number, to: number): Place =>
      sharedAt(localRankOf[from] * b.locals.length + localRankOf[to] - block(from, to));
    const peers = rotate(range(size), b.rank).slice(1);
    const near = peers.filter((peer) => b.isLocal(peer));
    const far = peers.filter((peer) => !b.isLocal(peer));

    for (const peer of far) b.sealAndSend(peer, frame(b.rank, peer), INPUT);
    for (const peer of near) b.copy([block(b.rank, peer)], INPUT, slot(b.rank, peer));
    b.signal(tag('arrive'));
    b.copy([block(b.rank, b.rank)], INPUT, OUTPUT);
    for (const peer of near) {
      b.wait(peer, tag('arrive'));
      b.copy([block(peer, b.rank)], slot(peer, b.rank), OUTPUT);
    }
    for (const peer of far.toReversed()) b.recvAndOpen(frame(peer, b.rank), OUTPUT);
  }),
};
