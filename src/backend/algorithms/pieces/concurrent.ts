/** The Concurrent frame of the all-gather paper: an encrypted all-gather in each lane, then a plain one in each host. */

import type { Body } from '../../plan/steps.js';
import { type Blocks, type Builder, INPUT, OUTPUT, planned, range, SHARED, tag } from './builder.js';
import { forwarded } from './framing.js';
import { allGather } from './gathering.js';
import { allBlocks, laneCount, laneGroup, slotsIfShared } from './groups.js';
import { resultPlace } from './host.js';
import type { Pattern } from './patterns.js';

function gatherLane(b: Builder, pattern: Pattern, lanes: number): void {
  const lane = laneGroup(b.topology, lanes, b.localRank);
  const passengers = lane.piece(b.host).slice(1);
  const share = (): void => b.copy([b.rank], INPUT, resultPlace(b));
  if (passengers.length > 0) share();
  for (const rank of passengers) b.wait(rank, tag('arrive'));
  const own = passengers.length > 0 ? { from: SHARED } : { from: INPUT, meanwhile: share };
  allGather(b, lane, { pattern, framing: forwarded, to: resultPlace(b), ...own });
}

/** Each block is in shared memory already, so to pass one on is only to signal. */
function gatherHost(b: Builder, pattern: Pattern, lanes: number): void {
  const wanted = (lane: number): Blocks =>
    lane < lanes ? allBlocks(laneGroup(b.topology, lanes, lane)).filter((block) => block !== b.rank) : [];
  let ownLaneCopied = false;
  pattern(b.locals.length, b.localRank).forEach(({ sends, recvs }, round) => {
    if (sends.length > 0) b.signal(tag('release', round));
    for (const { peer, first, count } of recvs) {
      if (!ownLaneCopied) {
        b.copy([b.rank], INPUT, OUTPUT);
        b.copy(wanted(b.localRank), SHARED, OUTPUT);
        ownLaneCopied = true;
      }
      b.wait(b.locals[peer], tag('release', round));
      b.copy(range(count, first).flatMap(wanted), SHARED, OUTPUT);
    }
  });
}

export function concurrent(pattern: Pattern): Body {
  return {
    shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, topology.size) }),
    plan: planned((b) => {
      const lanes = laneCount(b.topology);
      if (b.localRank < lanes) {
        gatherLane(b, pattern, lanes);
      } else {
        b.copy([b.rank], INPUT, SHARED);
        b.signal(tag('arrive'));
      }
      gatherHost(b, pattern, lanes);
    }),
  };
}
