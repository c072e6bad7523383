/**
 * SL-RD (all-reduce paper, §III-B): one leader per host, and recursive doubling among the leaders.
 * Any N and ℓ. For small messages.
 * Cost: ⌈lg N⌉ rounds; a leader sends, seals and opens m·lg N.
 */

import type { Algorithm } from '../../plan/steps.js';
import { singleLeader } from '../pieces/leaders.js';
import { exchangeSums } from '../pieces/summing.js';

export const slRd: Algorithm = { collective: 'allreduce', name: 'sl-rd', ...singleLeader(exchangeSums()) };
