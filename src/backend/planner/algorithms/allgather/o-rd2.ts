/**
 * O-RD2 (all-gather paper, §IV-B): O-RD with each message merged into one new frame: fewer to open, more to seal.
 * Any p. Sensitive to the order of ranks.
 * Cost in block order: ⌈lg p⌉ rounds; seals and opens (p−ℓ)m in lg N frames.
 */

import type { Algorithm } from '../../plan/steps.js';
import { flatAllgather } from '../pieces/flat.js';
import { resealed } from '../pieces/framing.js';
import { doubling } from '../pieces/patterns.js';

export const oRd2: Algorithm = { collective: 'allgather', name: 'o-rd2', ...flatAllgather(doubling, resealed) };
