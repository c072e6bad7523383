/** Arenas: the shared memory that a group's first rank on each host creates, and its other ranks there attach. */

import { randomBytes } from 'node:crypto';
import { SealringError } from '../../common/errors.js';
import type { Group } from '../calls/recipes.js';
import { type Share, shareOutcome } from '../security/sealed-rounds.js';
import type { Runtime } from './runtime.js';

/** One host's shared memory, as its first rank announces it to the others. */
export interface Arena {
  readonly id: number;
  readonly label: string;
  readonly bytes: number;
}

export interface ArenaSize {
  readonly wanted: number;
  readonly least: number;
  /** The size is rounded up to a multiple of this. */
  readonly unit: number;
}

/** Takes less than it would like if the system's limits are low. */
function createArena({ engine }: Runtime, ranks: number, { wanted, least, unit }: ArenaSize): Arena {
  const label = randomBytes(16).toString('hex');
  for (let tried = Math.max(least, wanted); tried >= least; tried /= 2) {
    const bytes = Math.ceil(tried / unit) * unit;
    const id = engine.shareMemory(label, bytes);
    if (id !== undefined) return { id, label, bytes };
  }
  throw new SealringError(
    'ERR_CONFIG',
    `${ranks} ranks need ${least} bytes of shared memory, which this host refuses; ` +
      'close some communicators, or raise kernel.shmmax, kernel.shmall and kernel.shmmni',
  );
}

/**
 * Runs `use` on every rank of `group` with its host's arena, or fails on all. A rank alone on its host gets none.
 * Resolves once all ranks have run it, to the arena of each host that has one. `share` reaches those ranks, in order.
 */
export async function withArenas(
  runtime: Runtime,
  { rank, topology }: Group,
  share: Share,
  sizeFor: (ranks: number) => ArenaSize,
  use: (arena: Arena | undefined) => void,
): Promise<(Arena | undefined)[]> {
  const neighbours = topology.neighbours(rank);
  const creates = neighbours.length > 1 && neighbours[0] === rank;
  let arena: Arena | undefined;
  const create = (): Arena | undefined => {
    if (creates) arena = createArena(runtime, neighbours.length, sizeFor(neighbours.length));
    return arena;
  };
  try {
    const arenas = topology.hosts.length < topology.size ? await shareOutcome(share, create) : [];
    arena = arenas[neighbours[0]] ?? undefined;
    await shareOutcome(share, () => {
      if (arena && !creates) runtime.engine.shareMemory(arena.label, arena.bytes, arena.id);
      use(arena);
    });
    return topology.hosts.map(([first]) => arenas[first] ?? undefined);
  } finally {
    if (arena) runtime.engine.forgetSharedMemory(arena.label);
  }
}
