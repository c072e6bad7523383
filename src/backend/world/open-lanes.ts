/** Opens a communicator's lanes, with the shared memory that its ranks on each host map. */

import { createHash, randomBytes } from 'node:crypto';
import { SealringError } from '../../common/errors.js';
import { type Group, Recipes } from '../calls/recipes.js';
import { Lane } from '../engine/lane.js';
import { usualCallBytes } from '../planner/plan/slicing.js';
import { type Share, shareOutcome } from '../security/sealed-rounds.js';
import type { Runtime } from './runtime.js';

const LANES = ['ordered', 'named'] as const;

export type Lanes = Record<(typeof LANES)[number], Lane> & {
  readonly orderedRecipes: Recipes;
  readonly sharedMemoryBytes: number;
  close(): void;
};

/** Ranks that derive an id from the same parent and purpose get the same lane, and so the same keys. */
export function laneId(parent: bigint, purpose: string): bigint {
  return createHash('sha256').update(`${parent} ${purpose}`).digest().readBigUInt64LE() | 1n;
}

/** One host's shared memory, as its first rank announces it to the others. */
interface Arena {
  readonly id: number;
  readonly label: string;
  readonly bytes: number;
}

/** A rank's first open communicators get memory of the usual size. Further ones get a share of that. */
const FULL_SIZE_COMMUNICATORS = 5;
const LATER_SHARE = 1 / 16;
const PAGE_PAIR_BYTES = 8192;

/** The communicators of each world that hold an arena which this rank created. */
const arenasHeld = new WeakMap<Runtime, number>();
const countArenas = (runtime: Runtime, change: number): void =>
  void arenasHeld.set(runtime, (arenasHeld.get(runtime) ?? 0) + change);

/** Takes less than it would like if the system's limits are low. Calls are then cut into smaller slices. */
function createArena(runtime: Runtime, ranks: number): Arena {
  const label = randomBytes(16).toString('hex');
  const least = LANES.length * (2 * ranks * runtime.core.facts.counterBytesPerRank + 64 * 1024);
  const share = (arenasHeld.get(runtime) ?? 0) < FULL_SIZE_COMMUNICATORS ? 1 : LATER_SHARE;
  // Each lane has room for two calls, so that a rank can begin one while its neighbours still read the last.
  for (let wanted = Math.max(least, share * LANES.length * 2 * usualCallBytes(ranks)); wanted >= least; wanted /= 2) {
    const bytes = Math.ceil(wanted / PAGE_PAIR_BYTES) * PAGE_PAIR_BYTES;
    const id = runtime.engine.shareMemory(label, bytes);
    if (id === undefined) continue;
    countArenas(runtime, 1);
    return { id, label, bytes };
  }
  throw new SealringError(
    'ERR_CONFIG',
    `${ranks} ranks need ${least} bytes of shared memory, which this host refuses; ` +
      'close some communicators, or raise kernel.shmmax, kernel.shmall and kernel.shmmni',
  );
}

/** The bytes that one call may use: half of a lane's part, less the ranks' counters, in whole cache lines. */
function roomForCall(runtime: Runtime, { bytes }: Arena, ranks: number): number {
  return Math.floor((bytes / LANES.length - ranks * runtime.core.facts.counterBytesPerRank) / 128) * 64;
}

/** Opens the lanes on every rank of `group`, or fails on all. `share` reaches those ranks, in order. */
export async function openLanes(runtime: Runtime, group: Group, id: bigint, share: Share): Promise<Lanes> {
  const { engine } = runtime;
  const { rank, topology, worldRanks } = group;
  const neighbours = topology.neighbours(rank);
  const ids = LANES.map((purpose) => laneId(id, purpose));
  let arena: Arena | undefined;
  let created = false;
  const uncount = (): void => {
    if (created) countArenas(runtime, -1);
    created = false;
  };
  try {
    const arenas = await shareOutcome(share, () => {
      if (neighbours.length > 1 && neighbours[0] === rank) arena = createArena(runtime, neighbours.length);
      created = arena !== undefined;
      return arena;
    });
    arena = arenas[neighbours[0]] ?? undefined;
    await shareOutcome(share, () => {
      if (arena && !created) engine.shareMemory(arena.label, arena.bytes, arena.id);
      const bytes = (arena?.bytes ?? 0) / LANES.length;
      const onHost = neighbours.map((neighbour) => worldRanks[neighbour]);
      for (const [index, lane] of ids.entries())
        engine.openLane(lane, worldRanks, onHost, arena?.label, index * bytes, bytes);
    });
    // Plaintext goes to shared memory, so ranks that claim to be on this host must prove it by writing there.
    if (!engine.neighboursAttached(ids[0])) {
      throw new SealringError('ERR_CONFIG', `ranks ${neighbours.join(', ')} claim one host, but do not share memory`);
    }

    // All ranks must cut a call alike, so the host with the least room decides.
    const rooms = topology.hosts.flatMap((ranks) => {
      const theirs = arenas[ranks[0]];
      return theirs ? [roomForCall(runtime, theirs, ranks.length)] : [];
    });
    const windows = { ...runtime.pipeline, sharedBytes: Math.min(...rooms) };
    const recipes = ids.map((lane) => new Recipes(engine, lane, group, windows, runtime.log));
    const [ordered, named] = ids.map((lane, index) => new Lane(lane, runtime.dispatcher, recipes[index]));
    const close = (): void => {
      for (const lane of [ordered, named]) lane.close();
      uncount();
    };
    return { ordered, named, orderedRecipes: recipes[0], sharedMemoryBytes: arena?.bytes ?? 0, close };
  } catch (error) {
    uncount();
    throw error;
  } finally {
    if (arena) engine.forgetSharedMemory(arena.label);
  }
}
