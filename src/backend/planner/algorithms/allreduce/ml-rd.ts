/**
 * ML-RD (all-reduce paper, §III-B): every rank leads 1/ℓ of the data, with recursive doubling between hosts.
 * Any N; on unequal hosts ℓ is the smallest. For small and medium messages.
 * Cost: ⌈lg N⌉ rounds; sends, seals and opens (m/ℓ)·lg N.
 */

import type { Algorithm } from '../../plan/steps.js';
import { sumAtOnce } from '../pieces/host.js';
import { multiLeader } from '../pieces/leaders.js';
import { exchangeSums } from '../pieces/summing.js';

export const mlRd: Algorithm = {
  collective: 'allreduce',
  name: 'ml-rd',
  preference: 1,
  ...multiLeader(sumAtOnce, exchangeSums(), () => 1),
};
