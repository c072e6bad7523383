/** Opens a communicator's lanes, with the shared memory that its ranks on each host map. */

import { createHash, randomBytes } from 'node:crypto';
import { statfsSync } from 'node:fs';
import { SealringError } from '../../common/errors.js';
import { type Group, Recipes } from '../calls/recipes.js';
import { Lane } from '../engine/lane.js';
import { loadAddon } from '../native/addon.js';
import { usualCallBytes } from '../plan/slicing.js';
import { type Share, shareOutcome } from '../security/sealed-rounds.js';
import type { Runtime } from './runtime.js';

const LANES = ['ordered', 'named'] as const;

export type Lanes = Record<(typeof LANES)[number], Lane> & { readonly sharedMemoryBytes: number };

/** Ranks that derive an id from the same parent and purpose get the same lane, and so the same keys. */
export function laneId(parent: bigint, purpose: string): bigint {
  return createHash('sha256').update(`${parent} ${purpose}`).digest().readBigUInt64LE() | 1n;
}

function freeSharedBytes(): number {
  try {
    const { bavail, bsize, blocks } = statfsSync('/dev/shm');
    return blocks === 0 ? Number.POSITIVE_INFINITY : bavail * bsize;
  } catch {
    return 0;
  }
}

/** Takes at most half of what is free, as MPI and other communicators need room too. */
function createFile(runtime: Runtime, ranks: number): { name: string; bytes: number } {
  const name = `/sealring-${randomBytes(12).toString('hex')}`;
  const least = LANES.length * (2 * ranks * loadAddon().counterBytesPerRank + 64 * 1024);
  const free = freeSharedBytes();
  // A lane's calls take its two halves in turn.
  const wanted = Math.max(least, Math.min(LANES.length * 2 * usualCallBytes(ranks), free / 2));
  for (let bytes = wanted; bytes >= least; bytes /= 2) {
    const pages = Math.ceil(bytes / 8192) * 8192;
    if (runtime.engine.mapSharedFile(name, pages, true)) return { name, bytes: pages };
  }
  const advice = 'free some, or start the container with a larger --shm-size';
  throw new SealringError('ERR_CONFIG', `/dev/shm has ${free} bytes free, but ${ranks} ranks need ${least}; ${advice}`);
}

/** A job on one host has no key, so the name may be anybody's word. Only one of our own cannot be guessed. */
function attachFile({ engine }: Runtime, { name, bytes }: { name: string; bytes: number }): void {
  if (!/^\/sealring-[0-9a-f]{24}$/.test(name)) throw new SealringError('ERR_AUTH', 'a set-up message was changed');
  engine.mapSharedFile(name, bytes, false);
}

/** `share` reaches the ranks of `group`, in order. */
export async function openLanes(runtime: Runtime, group: Group, id: bigint, share: Share): Promise<Lanes> {
  const { engine } = runtime;
  const { rank, topology, worldRanks } = group;
  const neighbours = topology.neighbours(rank);
  const ids = LANES.map((purpose) => laneId(id, purpose));
  let file: { name: string; bytes: number } | undefined;
  try {
    const files = await shareOutcome(share, () => {
      if (neighbours.length > 1 && neighbours[0] === rank) file = createFile(runtime, neighbours.length);
      return file;
    });
    file = files[neighbours[0]] ?? undefined;
    await shareOutcome(share, () => {
      if (file && neighbours[0] !== rank) attachFile(runtime, file);
      const bytes = (file?.bytes ?? 0) / LANES.length;
      const onHost = neighbours.map((neighbour) => worldRanks[neighbour]);
      for (const [index, lane] of ids.entries())
        engine.openLane(lane, worldRanks, onHost, file?.name, index * bytes, bytes);
    });
    // Plaintext goes to shared memory, so ranks that claim to be on this host must prove it there.
    if (!engine.neighboursAttached(ids[0])) {
      throw new SealringError(
        'ERR_CONFIG',
        `ranks ${neighbours.join(', ')} are on one host for MPI, but do not share /dev/shm`,
      );
    }

    const halves = topology.hosts.flatMap((ranks) => {
      const bytes = files[ranks[0]]?.bytes;
      return bytes
        ? [Math.floor((bytes / LANES.length - ranks.length * loadAddon().counterBytesPerRank) / 128) * 64]
        : [];
    });
    const windows = { ...runtime.pipeline, sharedBytes: Math.min(...halves) };
    const [ordered, named] = ids.map(
      (lane) => new Lane(lane, runtime.dispatcher, new Recipes(engine, lane, group, windows, runtime.log)),
    );
    return { ordered, named, sharedMemoryBytes: file?.bytes ?? 0 };
  } finally {
    if (file) engine.unlinkSharedFile(file.name);
  }
}
