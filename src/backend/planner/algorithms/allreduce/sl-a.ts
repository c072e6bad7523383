/**
 * SL-A (all-reduce paper, §III-B): one leader per host; the leaders all-gather their hosts' sums, then each adds them.
 * Any N and ℓ. For the smallest messages: no cipher or sum stands between one round and the next.
 * Cost: ⌈lg N⌉ rounds; a leader sends and opens m(N−1). It forwards frames where the paper merges them, so it seals m.
 */

import type { Algorithm, Frame } from '../../plan/steps.js';
import { SCRATCH, tag } from '../pieces/builder.js';
import { relayFrames } from '../pieces/gathering.js';
import { singleLeader } from '../pieces/leaders.js';
import type { SubgroupAllreduce } from '../pieces/summing.js';

const gatherThenSum: SubgroupAllreduce = (b, leaders, blocks, from, to) => {
  if (leaders.length === 1) return b.copy(blocks, from, to);
  const frameOf = (host: number): Frame => ({ origin: leaders[host], id: tag('gather'), blocks });
  const own = b.narrow(blocks, from, to);
  b.seal(frameOf(b.host), own);
  relayFrames(b, leaders, (host) => [frameOf(host)]);

  // Every leader adds in host order, to get the same bits. Only the first two terms may swap.
  const [first, ...rest] = leaders.map((_, host) => (b.host === 1 && host < 2 ? 1 - host : host));
  let sum = first === b.host ? own : SCRATCH;
  if (first !== b.host) b.open(frameOf(first), sum);
  for (const host of rest) {
    const target = host === rest.at(-1) ? to : SCRATCH;
    if (host === b.host) b.reduce(blocks, own, sum, target);
    else b.open(frameOf(host), target, sum);
    sum = target;
  }
};

export const slA: Algorithm = { collective: 'allreduce', name: 'sl-a', ...singleLeader(gatherThenSum) };
