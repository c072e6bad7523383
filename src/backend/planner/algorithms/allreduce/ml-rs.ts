/**
 * ML-RS (all-reduce paper, §III-B): every rank leads 1/ℓ of the data, with recursive halving and doubling between
 * hosts. Any N; on unequal hosts ℓ is the smallest.
 * Cost: 2⌈lg N⌉ rounds; sends and opens 2(m/ℓ)(N−1)/N. Finished blocks travel on as ciphertext, so it seals only m/ℓ.
 */

import type { Algorithm } from '../../plan/steps.js';
import { sumAtOnce } from '../pieces/host.js';
import { multiLeader } from '../pieces/leaders.js';
import { doubling } from '../pieces/patterns.js';
import { scatterThenGather } from '../pieces/summing.js';

export const mlRs: Algorithm = {
  collective: 'allreduce',
  name: 'ml-rs',
  preference: 3,
  sumsOnce: true,
  ...multiLeader(sumAtOnce, scatterThenGather(doubling), (hosts) => hosts),
};
