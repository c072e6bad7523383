/**
 * SL-RS (all-reduce paper, §III-B): all ranks of a host sum its data; one leader runs Rabenseifner's algorithm on it.
 * Any N and ℓ.
 * Cost: 2⌈lg N⌉ rounds; a leader sends and opens 2m(N−1)/N. Finished blocks travel on as ciphertext, so it seals m.
 */

import type { Algorithm } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { planned, range, tag } from '../pieces/builder.js';
import { copyOutShares, resultPlace, sumAtOnce } from '../pieces/host.js';
import { doubling } from '../pieces/patterns.js';
import { largestHost, runOf, slotsIfShared, teamLeaders } from '../pieces/subgroups.js';
import { scatterThenGather } from '../pieces/summing.js';

/** Enough blocks to divide among the hosts, and among the ranks of any host. */
const splitOf = (topology: Topology): number => topology.hosts.length * largestHost(topology);

export const slRs: Algorithm = {
  collective: 'allreduce',
  name: 'sl-rs',
  sumsOnce: true,
  shape: ({ topology }) => ({
    split: splitOf(topology),
    sharedSlots: slotsIfShared(topology, largestHost(topology) * splitOf(topology)),
  }),
  plan: planned((b, { topology }) => {
    const blocks = range(splitOf(topology));
    const shares = b.locals.map((_, i) => runOf(blocks, b.locals.length, i));
    const sum = sumAtOnce.run(b, shares);
    if (b.localRank === 0) {
      b.waitForHost(tag('local'));
      scatterThenGather(doubling)(b, teamLeaders(topology, 0), blocks, sum, resultPlace(b));
    } else {
      b.signal(tag('local'));
    }
    copyOutShares(b, [blocks]);
  }),
};
