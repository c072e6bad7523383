/**
 * HS2 (all-gather paper, §IV-B): HS1 in which each rank seals its own data and parks the frame for its leader.
 * Any N, ℓ and order of ranks. For large messages.
 * Cost: ⌈lg N⌉ rounds; seals m and opens (N−1)m, the lower bounds.
 */

import type { Algorithm, Frame } from '../../plan/steps.js';
import { INPUT, planned, tag } from '../pieces/builder.js';
import { resultPlace } from '../pieces/host.js';
import { exchangeAndOpen, jointOpeningShape, parkingSlots } from '../pieces/joint-opening.js';

export const hs2: Algorithm = {
  collective: 'allgather',
  name: 'hs2',
  shape: jointOpeningShape,
  plan: planned((b, { topology: { hosts } }) => {
    const framesOf = (host: number): Frame[] =>
      hosts[host].map((origin) => ({ origin, id: tag('gather'), blocks: [origin] }));
    const frames = framesOf(b.host);
    const firstSlot = parkingSlots(b)[b.host];
    if (hosts.length > 1) b.seal(frames[b.localRank], INPUT);
    if (hosts.length > 1 && b.localRank > 0) {
      b.park(frames[b.localRank], firstSlot + b.localRank);
      b.signal(tag('arrive'));
    }
    b.copy([b.rank], INPUT, resultPlace(b));
    if (hosts.length > 1 && b.localRank === 0) {
      b.waitForHost(tag('arrive'));
      for (let i = 1; i < frames.length; i++) b.claim(frames[i], firstSlot + i);
    }
    exchangeAndOpen(b, framesOf);
  }),
};
