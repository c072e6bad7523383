/** Opens a communicator's lanes, with the shared memory that its ranks on each host map. */

import { createHash } from 'node:crypto';
import { SealringError } from '../../common/errors.js';
import { type Group, Recipes } from '../calls/recipes.js';
import { Lane } from '../engine/lane.js';
import { Mailbox } from '../messages/mailbox.js';
import { usualCallBytes } from '../planner/plan/slicing.js';
import type { Share } from '../security/sealed-rounds.js';
import { type Arena, type ArenaSize, withArenas } from './arenas.js';
import type { Runtime } from './runtime.js';

const LANES = ['ordered', 'named'] as const;

export type Lanes = Record<(typeof LANES)[number], Lane> & {
  readonly mailbox: Mailbox;
  readonly sharedMemoryBytes: number;
  close(): void;
};

/** Ranks that derive an id from the same parent and purpose get the same lane, and so the same keys. */
export function laneId(parent: bigint, purpose: string): bigint {
  return createHash('sha256').update(`${parent} ${purpose}`).digest().readBigUInt64LE() | 1n;
}

/** A rank's first open communicators get memory of the usual size. Further ones get a share of that. */
const FULL_SIZE_COMMUNICATORS = 5;
const LATER_SHARE = 1 / 16;
const PAGE_PAIR_BYTES = 8192;

/** The communicators of each world that hold an arena which this rank created. */
const arenasHeld = new WeakMap<Runtime, number>();
const countArenas = (runtime: Runtime, change: number): void =>
  void arenasHeld.set(runtime, (arenasHeld.get(runtime) ?? 0) + change);

/** With a smaller arena than is wanted, calls are cut into smaller slices. */
function arenaSize(runtime: Runtime, ranks: number): ArenaSize {
  const share = (arenasHeld.get(runtime) ?? 0) < FULL_SIZE_COMMUNICATORS ? 1 : LATER_SHARE;
  return {
    // Each lane has room for two calls, so that a rank can begin one while its neighbours still read the last.
    wanted: share * LANES.length * 2 * usualCallBytes(ranks),
    least: LANES.length * (2 * ranks * runtime.core.facts.counterBytesPerRank + 64 * 1024),
    unit: PAGE_PAIR_BYTES,
  };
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
  const mailboxId = laneId(id, 'messages');
  let sharedMemoryBytes = 0;
  let created = false;
  const sizeFor = (ranks: number): ArenaSize => {
    const size = arenaSize(runtime, ranks);
    countArenas(runtime, 1);
    created = true;
    return size;
  };
  const uncount = (): void => {
    if (created) countArenas(runtime, -1);
    created = false;
  };
  try {
    const mailbox = new Mailbox(mailboxId, worldRanks, runtime.dispatcher);
    const arenas = await withArenas(runtime, group, share, sizeFor, (arena) => {
      sharedMemoryBytes = arena?.bytes ?? 0;
      const bytes = sharedMemoryBytes / LANES.length;
      const onHost = neighbours.map((neighbour) => worldRanks[neighbour]);
      for (const [index, lane] of ids.entries())
        engine.openLane(lane, worldRanks, onHost, arena?.label, index * bytes, bytes);
    });
    // Plaintext goes to shared memory, so ranks that claim to be on this host must prove it by writing there.
    if (!engine.neighboursAttached(ids[0])) {
      throw new SealringError('ERR_CONFIG', `ranks ${neighbours.join(', ')} claim one host, but do not share memory`);
    }

    // All ranks must cut a call alike, so the host with the least room decides.
    const rooms = arenas.flatMap((arena, host) =>
      arena ? [roomForCall(runtime, arena, topology.hosts[host].length)] : [],
    );
    const windows = { ...runtime.pipeline, sharedBytes: Math.min(...rooms) };
    const [ordered, named] = ids.map(
      (lane) => new Lane(lane, runtime.dispatcher, new Recipes(engine, lane, group, windows, runtime.log)),
    );
    const close = (): void => {
      for (const lane of [ordered, named, mailbox]) lane.close();
      uncount();
    };
    return { ordered, named, mailbox, sharedMemoryBytes, close };
  } catch (error) {
    uncount();
    for (const lane of [...ids, mailboxId]) engine.closeLane(lane);
    throw error;
  }
}
