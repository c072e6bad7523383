/**
 * Direct Spread (multi-HCA paper, §2.2.1): in round i a rank gets the data of the rank i places before it, straight
 * from that rank. Any p.
 * Cost: p−1 rounds; seals m once, and sends that frame to each of the p−ℓ ranks on other hosts; opens (p−ℓ)m.
 */

import type { Algorithm, Frame } from '../../plan/steps.js';
import { INPUT, OUTPUT, planned, SHARED, tag } from '../pieces/builder.js';
import { slotsIfShared } from '../pieces/subgroups.js';

const frameOf = (origin: number): Frame => ({ origin, id: tag('gather'), blocks: [origin] });

export const direct: Algorithm = {
  collective: 'allgather',
  name: 'direct',
  shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, topology.size) }),
  plan: planned((b, { topology: { size } }) => {
    const own = frameOf(b.rank);
    if (!b.alone) b.copy(own.blocks, INPUT, SHARED);
    b.signal(tag('gather'));
    if (size === 1) b.copy(own.blocks, INPUT, OUTPUT);
    for (let distance = 1; distance < size; distance++) {
      const target = (b.rank + distance) % size;
      const source = (b.rank - distance + size) % size;
      if (!b.isLocal(target)) b.sealAndSend(target, own, INPUT);
      if (distance === 1) b.copy(own.blocks, INPUT, OUTPUT);
      if (b.isLocal(source)) {
        b.wait(source, tag('gather'));
        b.copy([source], SHARED, OUTPUT);
      } else {
        b.recvAndOpen(frameOf(source), OUTPUT);
      }
    }
  }),
};
