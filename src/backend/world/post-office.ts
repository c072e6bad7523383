/** Opens the part of the core that moves a world's messages, with a ring for each ordered pair of ranks on a host. */

import type { Group } from '../calls/recipes.js';
import type { Share } from '../security/sealed-rounds.js';
import { type ArenaSize, withArenas } from './arenas.js';
import type { Runtime } from './runtime.js';

const PAGE_BYTES = 4096;
const RING_BYTES = 256 * 1024;
/** The pairs grow with the square of the ranks, so large hosts get the smallest ring that takes 64 KiB at once. */
const SMALL_RING_BYTES = 132 * 1024;
const MOST_RANKS_FOR_FULL_RINGS = 16;

const ringsFor = (ranks: number): number => ranks * (ranks - 1);

function sizeFor(ranks: number): ArenaSize {
  const unit = ringsFor(ranks) * PAGE_BYTES;
  const ringBytes = ranks <= MOST_RANKS_FOR_FULL_RINGS ? RING_BYTES : SMALL_RING_BYTES;
  return { wanted: ringsFor(ranks) * ringBytes, least: unit, unit };
}

/** All ranks of the `world` call this together, before they open its lanes. */
export async function openPostOffice(runtime: Runtime, world: Group, share: Share): Promise<void> {
  const { segmentBytes, depth } = runtime.pipeline;
  const neighbours = world.topology.neighbours(world.rank);
  await withArenas(runtime, world, share, sizeFor, (arena) => {
    const ringBytes = arena ? arena.bytes / ringsFor(neighbours.length) : 0;
    runtime.engine.openPostOffice(segmentBytes, 2 * depth, neighbours, arena?.label, ringBytes);
  });
}
