/**
 * Broadcast as a scatter and an all-gather, in ℓ teams: the root's host sends each other host a different piece, and
 * those pass it to each other, still sealed. Any N; on unequal hosts ℓ is the smallest. For large messages.
 * Cost: 2 rounds of up to N−1 messages; no host sends more than m; a rank seals or opens m/ℓ.
 */

import type { Algorithm, Frame } from '../../plan/steps.js';
import type { Topology } from '../../plan/topology.js';
import { type Blocks, type Builder, INPUT, OUTPUT, planned, SCRATCH, SHARED, tag } from '../pieces/builder.js';
import { positionFromRoot, presence } from '../pieces/dissemination.js';
import { copyOutShares, resultPlace } from '../pieces/host.js';
import { teamShares } from '../pieces/leaders.js';
import { rotate, slotsIfShared, teamCount, teamLeaders } from '../pieces/subgroups.js';

const blocksPerTeam = (topology: Topology): number => Math.max(1, topology.hosts.length - 1);

function runTeam(b: Builder, root: number, blocks: Blocks): void {
  const [source, ...targets] = rotate(teamLeaders(b.topology, b.localRank), b.topology.hostOf[root]);
  const pieces = targets.map((rank, i): Frame & { via: number } => ({
    origin: source,
    id: tag('gather', i),
    blocks: [blocks[i]],
    via: rank,
  }));
  b.waitForHost(tag('arrive'));
  if (b.rank === source) {
    for (const piece of pieces) b.sealAndSend(piece.via, piece, b.rank === root ? INPUT : SHARED);
    for (const rank of targets) b.recvAndOpen(presence(rank), SCRATCH);
    return;
  }
  const [mine, ...others] = rotate(pieces, positionFromRoot(b, root) - 1);
  b.sealAndSend(source, presence(b.rank), SCRATCH);
  b.recv(source, [mine]);
  for (const { via } of others) b.send(via, [mine, presence(b.rank)]);
  b.open(mine, resultPlace(b));
  for (const piece of others.toReversed()) {
    b.recv(piece.via, [piece, presence(piece.via)]);
    b.open(presence(piece.via), SCRATCH);
    b.open(piece, resultPlace(b));
  }
}

export const broadcastSpread: Algorithm = {
  collective: 'broadcast',
  name: 'spread',
  shape({ topology }) {
    const split = teamCount(topology) * blocksPerTeam(topology);
    return { split, sharedSlots: slotsIfShared(topology, split) };
  },
  plan: planned((b, { topology, root }) => {
    const shares = teamShares(topology, blocksPerTeam(topology));
    const leads = b.localRank < shares.length;
    if (b.rank === root && !b.alone) b.copy(shares.flat(), INPUT, SHARED);
    b.signal(tag('arrive'));
    if (leads) runTeam(b, root, shares[b.localRank]);
    if (!b.isLocal(root)) return copyOutShares(b, shares);

    if (b.localRank === 0) b.signal(tag('release'));
    if (!leads) b.wait(b.locals[0], tag('release'));
    if (b.rank !== root) b.copy(shares.flat(), SHARED, OUTPUT);
  }),
};
