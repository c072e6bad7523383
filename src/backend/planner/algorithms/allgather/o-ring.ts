/**
 * O-Ring (all-gather paper, §IV-B): a ring in rank order that seals only what leaves a host.
 * Any p. Sensitive to the order of ranks.
 * Cost in block order: p−1 rounds; a host's last rank seals (p−1)m, and its first rank opens as much.
 */

import type { Algorithm } from '../../plan/steps.js';
import { flatAllgather } from '../pieces/flat.js';
import { opportunisticRing } from '../pieces/framing.js';
import { ring } from '../pieces/patterns.js';

export const oRing: Algorithm = { collective: 'allgather', name: 'o-ring', ...flatAllgather(ring, opportunisticRing) };
