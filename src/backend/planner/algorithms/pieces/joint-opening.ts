/** What HS1 and HS2 share: the leaders gather ciphertext, and all ranks of a host open it between them. */

import type { Frame, Job, Shape } from '../../plan/steps.js';
import { type Builder, INPUT, OUTPUT, range, tag } from './builder.js';
import { relayFrames } from './gathering.js';
import { resultPlace } from './host.js';
import { slotsIfShared, teamLeaders } from './subgroups.js';

/** Plaintext lies in the first p slots, and parked frames in the next p. */
export const jointOpeningShape = ({ topology }: Job): Shape => ({
  split: 1,
  sharedSlots: slotsIfShared(topology, topology.size * Math.min(2, topology.hosts.length)),
});

/** The first slot of each host's parked frames. */
export function parkingSlots({ topology }: Builder): number[] {
  let next = topology.size;
  return topology.hosts.map((ranks) => {
    next += ranks.length;
    return next - ranks.length;
  });
}

/**
 * Gathers the frames among the leaders, and opens them jointly. Beforehand, every rank must have put its own block at
 * `resultPlace`, and each leader must hold the `framesOf` its host.
 */
export function exchangeAndOpen(b: Builder, framesOf: (host: number) => readonly Frame[]): void {
  const parked = parkingSlots(b).flatMap((first, host) =>
    host === b.host ? [] : framesOf(host).map((frame, i) => ({ frame, slot: first + i * frame.blocks.length })),
  );
  const opener = (index: number): number => index % b.locals.length;
  const mine = parked.filter((_, index) => opener(index) === b.localRank);

  if (b.localRank === 0) {
    relayFrames(b, teamLeaders(b.topology, 0), framesOf);
    for (const { frame, slot } of parked.filter((_, index) => opener(index) !== 0)) b.park(frame, slot);
    if (parked.length > 1) b.signal(tag('gather'));
  } else if (mine.length > 0) {
    b.wait(b.locals[0], tag('gather'));
    for (const { frame, slot } of mine) b.claim(frame, slot);
  }
  for (const { frame } of mine) b.open(frame, resultPlace(b));
  if (b.alone) return;

  b.signal(tag('release'));
  b.copy([b.rank], INPUT, OUTPUT);
  b.waitForHost(tag('release'));
  const others = range(b.topology.size).filter((rank) => rank !== b.rank);
  b.copy(others, resultPlace(b), OUTPUT);
}
