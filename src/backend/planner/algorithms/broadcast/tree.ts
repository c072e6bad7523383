/**
 * Broadcast down a binomial tree of hosts. The root seals once, and that frame is forwarded.
 * Any N and ℓ. For small messages, or two hosts.
 * Cost: ⌈lg N⌉ rounds; the root seals m and sends m·⌈lg N⌉; a leader opens m.
 */

import type { Algorithm } from '../../plan/steps.js';
import { INPUT, OUTPUT, planned, SHARED, tag } from '../pieces/builder.js';
import { disseminate, hostsFromRoot } from '../pieces/dissemination.js';
import { resultPlace } from '../pieces/host.js';
import { slotsIfShared } from '../pieces/subgroups.js';

export const broadcastTree: Algorithm = {
  collective: 'broadcast',
  name: 'tree',
  shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, 1) }),
  plan: planned((b, { topology, root }) => {
    const frame = { origin: root, id: tag('gather'), blocks: [0] };
    if (b.rank === root && !b.alone) b.copy([0], INPUT, SHARED);
    disseminate(b, hostsFromRoot(topology, root), {
      direction: 'from root',
      frames: () => [frame],
      showsPresence: ({ round }) => round === 0,
      load: () => b.seal(frame, INPUT),
      unload: () => b.open(frame, resultPlace(b)),
    });
    if (b.rank !== root) b.copy([0], resultPlace(b), OUTPUT);
  }),
};
