/**
 * RING (all-reduce paper, §III-B): a reduce-scatter and an all-gather round one ring of all ranks, in rank order.
 * Any p.
 * Cost: 2(p−1) rounds; sends 2m(p−1)/p, and a rank at the edge of a host seals or opens as much.
 */

import type { Algorithm } from '../../plan/steps.js';
import { flatAllreduce } from '../pieces/flat.js';
import { ring } from '../pieces/patterns.js';

export const flatRing: Algorithm = { collective: 'allreduce', name: 'ring', sumsOnce: true, ...flatAllreduce(ring) };
