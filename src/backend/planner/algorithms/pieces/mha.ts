/** The all-gather of the multi-HCA paper (§3). The rails stripe what the leaders send. */

import type { Body, Frame, Place } from '../../plan/steps.js';
import { type Blocks, type Builder, INPUT, OUTPUT, planned, range, SHARED, tag } from './builder.js';
import { forwarded } from './framing.js';
import { allGather } from './gathering.js';
import type { Pattern } from './patterns.js';
import { blocksOf, rotate, type Subgroup, slotsIfShared, teamLeaders } from './subgroups.js';

/** The offload share is a whole number of these steps. */
export const OFFLOAD_STEPS = 8;

/** Each rank's data is `split` blocks, of which the last `offloaded` reach its neighbours through the adapters. */
export interface Offload {
  readonly split: number;
  readonly offloaded: number;
}

/**
 * The share nearest to `share`, expressed in as few blocks as possible. A share above zero always offloads something.
 */
export function offloadOf(share: number): Offload {
  let split = OFFLOAD_STEPS;
  let offloaded = share > 0 ? Math.max(1, Math.round(share * split)) : 0;
  while (split > 1 && offloaded % 2 === 0) [split, offloaded] = [split / 2, offloaded / 2];
  return { split, offloaded };
}

export const blocksOfRank = (rank: number, { split }: Offload): Blocks => range(split, rank * split);

/** MHA-intra: the adapters carry their share, sealed, while the processors copy the rest. */
function gatherWithinHost(b: Builder, offload: Offload, from: Place, area: Place): void {
  const copied = (rank: number): Blocks => range(offload.split - offload.offloaded, rank * offload.split);
  const frameOf = (rank: number): Frame => ({
    origin: rank,
    id: tag('offload'),
    blocks: blocksOfRank(rank, offload).slice(offload.split - offload.offloaded),
  });
  const peers = rotate(b.locals, b.localRank).slice(1);
  const byAdapter = offload.offloaded > 0 ? peers : [];
  const byCopy = offload.offloaded < offload.split ? peers : [];

  for (const peer of byAdapter) b.sealAndSend(peer, frameOf(b.rank), from);
  b.copy(copied(b.rank), from, area);
  if (byCopy.length > 0) b.signal(tag('offload'));
  b.copy(blocksOfRank(b.rank, offload), from, OUTPUT);
  for (const peer of byCopy) {
    b.wait(peer, tag('offload'));
    b.copy(copied(peer), area, OUTPUT);
  }
  for (const peer of byAdapter.toReversed()) b.recvAndOpen(frameOf(peer), OUTPUT);
}

/**
 * MHA-inter: MHA-intra, then `pattern` among the leaders. A leader sends the next chunk on before it opens the last
 * into `area`, from where all ranks copy it while the wire is busy.
 */
export function mhaGather(b: Builder, pattern: Pattern, offload: Offload, from: Place, area: Place): void {
  const leaders: Subgroup = {
    members: teamLeaders(b.topology, 0),
    piece: (host) => b.topology.hosts[host].flatMap((rank) => blocksOfRank(rank, offload)),
  };
  if (b.alone) {
    const meanwhile = (): void => b.copy(leaders.piece(b.host), from, OUTPUT);
    allGather(b, leaders, { pattern, framing: forwarded, from, to: OUTPUT, meanwhile });
    return;
  }
  gatherWithinHost(b, offload, from, area);
  if (b.localRank === 0) {
    const opened = (round: number, blocks: Blocks): void => {
      b.signal(tag('gather', round));
      b.copy(blocks, area, OUTPUT);
    };
    allGather(b, leaders, { pattern, framing: forwarded, from: OUTPUT, to: area, opened });
    return;
  }
  pattern(leaders.members.length, b.host).forEach(({ recvs }, round) => {
    for (const received of recvs) {
      b.wait(b.locals[0], tag('gather', round));
      b.copy(blocksOf(leaders, received), area, OUTPUT);
    }
  });
}

/** The MHA all-gather, with `pattern` among the leaders. */
export function mhaAllgather(pattern: Pattern): Body {
  return {
    shape({ topology, offloadShare }) {
      const { split } = offloadOf(offloadShare);
      return { split, sharedSlots: slotsIfShared(topology, topology.size * split) };
    },
    plan: planned((b, { offloadShare }) => mhaGather(b, pattern, offloadOf(offloadShare), INPUT, SHARED)),
  };
}
