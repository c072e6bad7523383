/** Says what a process that has no world is waiting for. */

import { formatAddress, listeningAddress } from '../../backend/links/index.js';
import { listed, nameIn } from '../describe.js';
import type { Contact, Member, Membership } from '../membership/messages.js';
import type { ElasticSettings } from '../settings.js';

export interface Situation {
  id: string;
  settings: ElasticSettings;
  membership: Membership | undefined;
  absent: readonly Member[];
  candidates: readonly Contact[];
  /** The last membership that ran with this process in it. */
  lastRun: Membership | undefined;
  rendezvousError: Error | undefined;
}

export interface Wait {
  /** The text that follows the word "waiting" in the message. */
  text: string;
  /** Whether this process prints the message. Of several members that wait together, only the first does. */
  isSpeaker: boolean;
  /** False while the job is well and has merely not made room for this process yet. */
  hasTimeLimit: boolean;
}

/** A wait shorter than this is normal at the start or in a change, and is not logged. */
export const QUIET_MS = { atStart: 10_000, later: 2000 };

export const describeSearch = ({ rendezvous }: ElasticSettings, error: Error | undefined): string =>
  `for the job at ${formatAddress(rendezvous)}${error ? ` (${error.message})` : ''}`;

const counted = (count: number): string => `${count} more ${count === 1 ? 'rank' : 'ranks'}`;

export function describeWait(situation: Situation): Wait {
  const { id, settings, membership, absent } = situation;
  if (!membership)
    return { text: describeSearch(settings, situation.rendezvousError), isSpeaker: true, hasTimeLimit: true };
  const { members, limits, number } = membership;
  const unheard = listed(absent.map((member) => nameIn(membership, member)));
  if (members.some((member) => member.id === id)) {
    const isSpeaker = members.find((member) => !absent.includes(member))?.id === id;
    const text =
      absent.length > 0
        ? `for ${unheard}: without more than half of the last ${members.length} ranks, or proof that the others ` +
          'are dead, this side cannot go on'
        : describeShortage(situation, membership);
    return { text, isSpeaker, hasTimeLimit: true };
  }
  if (absent.length > 0) return { text: `to join: ${unheard} cannot be reached`, isSpeaker: true, hasTimeLimit: true };
  if (number === 0) return { text: 'for the job to start', isSpeaker: false, hasTimeLimit: true };
  const isFull = members.length >= limits.maxSize;
  const text = isFull ? `as a spare: the job has its most ranks, ${limits.maxSize}` : 'to join at the next commit';
  return { text, isSpeaker: true, hasTimeLimit: false };
}

function describeShortage({ settings, candidates, lastRun }: Situation, membership: Membership): string {
  const { members, limits, number } = membership;
  const here = [...members, ...candidates];
  if (number === 0) {
    const missing = Array.from({ length: settings.size ?? 0 }, (_, rank) => rank).filter(
      (rank) => !here.some(({ startingRank }) => startingRank === rank),
    );
    const reach = listeningAddress(settings.rendezvous) && '; this rank listens on loopback alone';
    if (missing.length > 0) return `for ${listed(missing.map((rank) => `rank ${rank}`))} to start${reach}`;
  }
  if (here.length >= limits.minSize) return 'for the ranks to agree on who is left';
  const lost = lastRun?.members.filter(({ id }) => !here.some((each) => each.id === id)) ?? [];
  const whom = lastRun && lost.length > 0 ? `, and has lost ${listed(lost.map((each) => nameIn(lastRun, each)))}` : '';
  return `for ${counted(limits.minSize - here.length)}: the job needs ${limits.minSize}, has ${here.length}${whom}`;
}
