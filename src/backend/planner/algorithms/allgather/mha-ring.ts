/**
 * MHA-inter with a ring (multi-HCA paper, §3.2); on one host, MHA-intra (§3.1).
 * Any N and ℓ.
 * Cost (equation 7): N−1 rounds; a leader seals ℓm and opens (p−ℓ)m, besides what is offloaded.
 */

import type { Algorithm } from '../../plan/steps.js';
import { mhaAllgather } from '../pieces/mha.js';
import { ring } from '../pieces/patterns.js';

export const mhaRing: Algorithm = {
  collective: 'allgather',
  name: 'mha-ring',
  family: 'mha',
  mhaPattern: 'ring',
  offloads: true,
  ...mhaAllgather(ring),
};
