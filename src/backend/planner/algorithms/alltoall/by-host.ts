/**
 * All-to-all in which a rank sends one frame to each other host, where a rank opens it into shared memory.
 * Any N and ℓ. For small messages.
 * Cost: N−1 messages, all under way at once, and one more copy than `pairwise`.
 */

import type { Algorithm, Frame, Place } from '../../plan/steps.js';
import { type Blocks, INPUT, OUTPUT, planned, range, sharedAt, tag } from '../pieces/builder.js';
import { rotate, slotsIfShared } from '../pieces/subgroups.js';

/** A block's slot follows from its rank number, so a host needs a slot for every rank from its first to its last. */
const spanOf = (ranks: readonly number[]): number => ranks[ranks.length - 1] - ranks[0] + 1;

export const alltoallByHost: Algorithm = {
  collective: 'alltoall',
  name: 'by-host',
  shape: ({ topology }) => ({
    split: 1,
    sharedSlots: slotsIfShared(topology, topology.size * Math.max(...topology.hosts.map(spanOf))),
  }),
  plan: planned((b, { topology: { size, hosts, localRankOf } }) => {
    const blocks = (from: number, targets: readonly number[]): Blocks => targets.map((to) => from * size + to);
    const frame = (from: number, host: number): Frame => ({
      origin: from,
      id: tag('gather', host),
      blocks: blocks(from, hosts[host]),
    });
    const opener = (from: number, host: number): number => hosts[host][localRankOf[from] % hosts[host].length];
    const row = (from: number): Place => (b.alone ? OUTPUT : sharedAt(from * (spanOf(b.locals) - size) - b.locals[0]));
    const sources = rotate(range(size), b.rank).slice(1).reverse();
    const neighbours = b.locals.filter((rank) => rank !== b.rank);

    for (const host of rotate(range(hosts.length), b.host).slice(1)) {
      b.sealAndSend(opener(b.rank, host), frame(b.rank, host), INPUT);
    }
    b.copy(blocks(b.rank, neighbours), INPUT, row(b.rank));
    b.copy(blocks(b.rank, [b.rank]), INPUT, OUTPUT);
    for (const from of sources) {
      if (!b.isLocal(from) && opener(from, b.host) === b.rank) b.recvAndOpen(frame(from, b.host), row(from));
    }
    b.signal(tag('release'));
    b.waitForHost(tag('release'));
    for (const from of sources) b.copy(blocks(from, [b.rank]), row(from), OUTPUT);
  }),
};
