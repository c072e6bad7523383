/**
 * ML-RING (all-reduce paper, §III-B): every rank leads 1/ℓ of the data, with ℓ rings between hosts.
 * The sum within a host is a ring too, which suits large messages. Any N; on unequal hosts ℓ is the smallest.
 * Cost: 2(N−1) rounds; sends and opens 2(m/ℓ)(N−1)/N. Finished blocks travel on as ciphertext, so it seals only m/ℓ.
 */

import type { Algorithm } from '../../plan/steps.js';
import { sumInTurn } from '../pieces/host.js';
import { multiLeader } from '../pieces/leaders.js';
import { ring } from '../pieces/patterns.js';
import { scatterThenGather } from '../pieces/summing.js';

export const mlRing: Algorithm = {
  collective: 'allreduce',
  name: 'ml-ring',
  preference: 2,
  sumsOnce: true,
  ...multiLeader(sumInTurn, scatterThenGather(ring), (hosts) => hosts),
};
