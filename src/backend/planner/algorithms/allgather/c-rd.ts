/**
 * C-RD (all-gather paper, §IV-B): ℓ concurrent O-RDs between hosts, then recursive doubling within each host.
 * Any N, ℓ and order of ranks.
 * Cost: ⌈lg N⌉+⌈lg ℓ⌉ rounds; seals m and opens (N−1)m, the lower bounds.
 */

import type { Algorithm } from '../../plan/steps.js';
import { concurrent } from '../pieces/concurrent.js';
import { doubling } from '../pieces/patterns.js';

export const cRd: Algorithm = { collective: 'allgather', name: 'c-rd', preference: 2, ...concurrent(doubling) };
