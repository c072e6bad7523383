/**
 * Barrier: counters within a host, and empty frames in a dissemination pattern among the leaders.
 * Cost: ⌈lg N⌉ rounds.
 */

import type { Algorithm } from '../plan/steps.js';
import { planned, tag } from './pieces/builder.js';
import { disseminate } from './pieces/dissemination.js';

export const barrier: Algorithm = {
  collective: 'barrier',
  name: 'dissemination',
  shape: () => ({ split: 1, sharedSlots: 0 }),
  plan: planned((b, { topology: { hosts } }) => {
    if (hosts.length > 1) return disseminate(b, hosts);
    b.signal(tag('arrive'));
    b.waitForHost(tag('arrive'));
  }),
};
