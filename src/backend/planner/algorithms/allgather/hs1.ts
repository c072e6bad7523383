/**
 * HS1 (all-gather paper, §IV-B): a leader seals its host's data from shared memory, the leaders gather the frames by
 * recursive doubling, and each host's ranks open them jointly. Any N, ℓ and order of ranks. For small messages.
 * Cost: ⌈lg N⌉ rounds; a leader seals ℓm; a rank opens ⌈(N−1)/ℓ⌉ frames of ℓm.
 */

import type { Algorithm, Frame } from '../../plan/steps.js';
import { INPUT, planned, tag } from '../pieces/builder.js';
import { resultPlace } from '../pieces/host.js';
import { exchangeAndOpen, jointOpeningShape } from '../pieces/joint-opening.js';

export const hs1: Algorithm = {
  collective: 'allgather',
  name: 'hs1',
  shape: jointOpeningShape,
  plan: planned((b, { topology: { hosts } }) => {
    const frameOf = (host: number): Frame => ({ origin: hosts[host][0], id: tag('gather'), blocks: hosts[host] });
    b.copy([b.rank], INPUT, resultPlace(b));
    if (hosts.length > 1 && b.localRank === 0) {
      b.waitForHost(tag('arrive'));
      b.seal(frameOf(b.host), resultPlace(b));
    } else if (hosts.length > 1) {
      b.signal(tag('arrive'));
    }
    exchangeAndOpen(b, (host) => [frameOf(host)]);
  }),
};
