/**
 * Reduce as the first half of ML-RS, after which each leader sends its finished block to the root.
 * Any N; on unequal hosts ℓ is the smallest. For large messages.
 * Cost: ⌈lg N⌉ + 1 rounds; a rank seals m/ℓ; one on the root's host opens 2(m/ℓ)(N−1)/N.
 */

import type { Algorithm, Frame } from '../../plan/steps.js';
import { type Blocks, type Builder, OUTPUT, planned, SCRATCH, SHARED, tag } from '../pieces/builder.js';
import { sumInTurn } from '../pieces/host.js';
import { multiLeaderShape, teamShares } from '../pieces/leaders.js';
import { doubling } from '../pieces/patterns.js';
import { evenSubgroup, teamLeaders } from '../pieces/subgroups.js';
import { reduceScatter } from '../pieces/summing.js';

function runTeam(b: Builder, root: number, shares: readonly Blocks[]): void {
  const ownRoom = b.alone ? SCRATCH : SHARED;
  const total = b.rank === root ? OUTPUT : ownRoom;
  const from = sumInTurn.run(b, shares, total);
  if (b.localRank >= shares.length) return;

  const team = evenSubgroup(teamLeaders(b.topology, b.localRank), shares[b.localRank]);
  const frameOf = (host: number): Frame => ({
    origin: team.members[host],
    id: tag('gather'),
    blocks: team.piece(host),
  });
  reduceScatter(b, team, { pattern: doubling, from, work: total, to: total });
  if (b.isLocal(root)) {
    for (let host = 0; host < team.members.length; host++) if (host !== b.host) b.recvAndOpen(frameOf(host), total);
  } else {
    b.sealAndSend(team.members[b.topology.hostOf[root]], frameOf(b.host), total);
  }
  b.signal(tag('release'));
}

export const reduceMlRs: Algorithm = {
  collective: 'reduce',
  name: 'ml-rs',
  preference: 1,
  sumsOnce: true,
  shape: ({ topology }) => multiLeaderShape(topology, sumInTurn, topology.hosts.length),
  plan: planned((b, { topology, root }) => {
    const shares = teamShares(topology, topology.hosts.length);
    runTeam(b, root, shares);
    if (b.rank === root) {
      shares.forEach((blocks, team) => {
        b.wait(b.locals[team], tag('release'));
        if (team !== b.localRank) b.copy(blocks, SHARED, OUTPUT);
      });
    } else if (b.localRank >= shares.length) {
      b.wait(b.locals[0], tag('release'));
    }
  }),
};
