/**
 * MHA-inter with recursive doubling (multi-HCA paper, §3.2); on one host, MHA-intra (§3.1).
 * Any N and ℓ. For smaller messages than the ring, since the last and largest chunk is copied out with the wire idle.
 * Cost (equation 6): ⌈lg N⌉ rounds; a leader seals ℓm and opens (p−ℓ)m, besides what is offloaded.
 */

import type { Algorithm } from '../../plan/steps.js';
import { mhaAllgather } from '../pieces/mha.js';
import { doubling } from '../pieces/patterns.js';

export const mhaRd: Algorithm = {
  collective: 'allgather',
  name: 'mha-rd',
  family: 'mha',
  mhaPattern: 'rd',
  offloads: true,
  ...mhaAllgather(doubling),
};
