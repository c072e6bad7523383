/**
 * Reduce up a binomial tree within each host, then up one of hosts.
 * Any N and ℓ. For small messages, or two ranks.
 * Cost: ⌈lg N⌉ rounds; a leader seals m; the root opens m·⌈lg N⌉.
 */

import type { Algorithm } from '../../plan/steps.js';
import { OUTPUT, planned, SCRATCH, tag } from '../pieces/builder.js';
import { disseminate, hostsFromRoot, positionFromRoot } from '../pieces/dissemination.js';
import { sumByTree } from '../pieces/host.js';
import { largestHost, slotsIfShared } from '../pieces/subgroups.js';

export const reduceTree: Algorithm = {
  collective: 'reduce',
  name: 'tree',
  sumsOnce: true,
  shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, largestHost(topology)) }),
  plan: planned((b, { topology, root }) => {
    const hosts = hostsFromRoot(topology, root);
    const total = b.rank === root ? OUTPUT : SCRATCH;
    let sum = sumByTree(b, hosts[positionFromRoot(b, root)], total);
    disseminate(b, hosts, {
      direction: 'to root',
      frames: ({ child }) => [{ origin: hosts[child][0], id: tag('reduce'), blocks: [0] }],
      showsPresence: () => true,
      load: ([frame]) => b.seal(frame, sum),
      unload([frame]) {
        b.open(frame, total, sum);
        sum = total;
      },
    });
    if (b.rank === root) b.copy([0], sum, OUTPUT);
  }),
};
