/**
 * C-Ring (all-gather paper, §IV-B): ℓ concurrent encrypted rings between hosts, then a ring within each host.
 * Any N, ℓ and order of ranks.
 * Cost: N+ℓ−2 rounds; seals m and opens (N−1)m, the lower bounds.
 */

import type { Algorithm } from '../../plan/steps.js';
import { concurrent } from '../pieces/concurrent.js';
import { ring } from '../pieces/patterns.js';

export const cRing: Algorithm = { collective: 'allgather', name: 'c-ring', preference: 1, ...concurrent(ring) };
