/**
 * O-RD (all-gather paper, §IV-B): recursive doubling that seals only what leaves a host, and forwards frames.
 * Any p. Sensitive to the order of ranks.
 * Cost in block order: ⌈lg p⌉ rounds; seals ℓm once; opens (p−ℓ)m in N−1 frames.
 */

import type { Algorithm } from '../../plan/steps.js';
import { flatAllgather } from '../pieces/flat.js';
import { opportunisticDoubling } from '../pieces/framing.js';
import { doubling } from '../pieces/patterns.js';

export const oRd: Algorithm = {
  collective: 'allgather',
  name: 'o-rd',
  ...flatAllgather(doubling, opportunisticDoubling),
};
