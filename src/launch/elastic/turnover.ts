/** Which ranks leave and which start, to follow the discovery script's list without ever losing the state. */
import type { Roster, Started } from './roster.js';

export interface Turnover {
  /** To be given notice now. */
  leaving: Started[];
  /** No longer listed, but needed until a listed rank has the state. */
  kept: Started[];
  /** A host's name for each rank to start. */
  starting: string[];
}

interface Constraints {
  maxRanks: number | undefined;
  isResting(host: string): boolean;
}

/** `slots` has a host's name for each slot that is listed. */
export function planTurnover(roster: Roster, slots: readonly string[], constraints: Constraints): Turnover {
  const { maxRanks = Number.POSITIVE_INFINITY, isResting } = constraints;
  const free = [...slots];
  const listed: Started[] = [];
  const unlisted: Started[] = [];
  for (const rank of roster.running) {
    const slot = free.indexOf(rank.host);
    if (slot >= 0) free.splice(slot, 1);
    if (!rank.isSentAway) (slot >= 0 ? listed : unlisted).push(rank);
  }
  const isStateSafe = listed.some((rank) => roster.hasState(rank));
  // One that was dropped may still come back with the only copy, so only those that never had the state go at once.
  const kept = isStateSafe ? [] : unlisted.filter(({ wasMember }) => wasMember);

  // A full job has no room for a successor. So one starts as a spare, and only when it has reached the job does a holder make way.
  const needsSpare = kept.length > 0 && listed.length === 0;
  const holders = kept.filter((rank) => roster.hasState(rank));
  const isSpareReady = listed.some((rank) => rank.isInTouch && !roster.isMember(rank));
  const isFull = holders.length >= maxRanks;
  const makesWay = isSpareReady && isFull && holders.length > 1 ? holders.at(-1) : undefined;

  const room = Math.max(maxRanks - roster.running.size, needsSpare ? 1 : 0);
  return {
    leaving: unlisted.filter((rank) => rank === makesWay || !kept.includes(rank)),
    kept: kept.filter((rank) => rank !== makesWay),
    starting: free.filter((host) => !isResting(host)).slice(0, room),
  };
}
