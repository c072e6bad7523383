/** The Concurrent scheme of the all-gather paper: an encrypted all-gather in each team, then a plain one in each host. */

import type { Body } from '../../plan/steps.js';
import { type Blocks, type Builder, INPUT, OUTPUT, planned, range, SHARED, tag } from './builder.js';
import { forwarded } from './framing.js';
import { allGather } from './gathering.js';
import { resultPlace } from './host.js';
import type { Pattern } from './patterns.js';
import { allBlocks, slotsIfShared, teamCount, teamSubgroup } from './subgroups.js';

function gatherTeam(b: Builder, pattern: Pattern, teams: number): void {
  const team = teamSubgroup(b.topology, teams, b.localRank);
  const passengers = team.piece(b.host).slice(1);
  const share = (): void => b.copy([b.rank], INPUT, resultPlace(b));
  if (passengers.length > 0) share();
  for (const rank of passengers) b.wait(rank, tag('arrive'));
  const own = passengers.length > 0 ? { from: SHARED } : { from: INPUT, meanwhile: share };
  allGather(b, team, { pattern, framing: forwarded, to: resultPlace(b), ...own });
}

/** Every block is in shared memory already, so passing one on takes only a signal. */
function gatherHost(b: Builder, pattern: Pattern, teams: number): void {
  const wanted = (team: number): Blocks =>
    team < teams ? allBlocks(teamSubgroup(b.topology, teams, team)).filter((block) => block !== b.rank) : [];
  let ownTeamCopied = false;
  pattern(b.locals.length, b.localRank).forEach(({ sends, recvs }, round) => {
    if (sends.length > 0) b.signal(tag('release', round));
    for (const { peer, first, count } of recvs) {
      if (!ownTeamCopied) {
        b.copy([b.rank], INPUT, OUTPUT);
        b.copy(wanted(b.localRank), SHARED, OUTPUT);
        ownTeamCopied = true;
      }
      b.wait(b.locals[peer], tag('release', round));
      b.copy(range(count, first).flatMap(wanted), SHARED, OUTPUT);
    }
  });
}

/** C-Ring if `pattern` is a ring, and C-RD if it is recursive doubling. */
export function concurrent(pattern: Pattern): Body {
  return {
    shape: ({ topology }) => ({ split: 1, sharedSlots: slotsIfShared(topology, topology.size) }),
    plan: planned((b) => {
      const teams = teamCount(b.topology);
      if (b.localRank < teams) {
        gatherTeam(b, pattern, teams);
      } else {
        b.copy([b.rank], INPUT, SHARED);
        b.signal(tag('arrive'));
      }
      gatherHost(b, pattern, teams);
    }),
  };
}
