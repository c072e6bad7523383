/** The log's messages about ranks that come and go. */

import type { Cause, Member, Membership } from './membership/messages.js';

const CAUSES: Record<Cause, string> = {
  left: 'left on notice',
  died: 'died',
  disconnected: 'lost its connection',
  silent: 'fell silent',
  cut: 'was cut off from some ranks',
};

export const listed = (items: readonly string[]): string => new Intl.ListFormat('en-GB').format(items);

export const nameIn = ({ members }: Membership, { id, host }: Member): string =>
  `rank ${members.findIndex((member) => member.id === id)} on ${host}`;

export interface Change {
  /** The last membership that ran on the rank that tells of the change. */
  before: Membership | undefined;
  after: Membership;
  causes: Record<string, Cause>;
  commit: number;
  secondsLost: number;
}

/**
 * Describes a change in one line. Ranks that left are given by their old numbers, and ranks that came by their new
 * ones.
 */
export function describeChange({ before, after, causes, commit, secondsLost }: Change): string {
  const hasStayed = ({ id }: Member): boolean =>
    after.members.some((member) => member.id === id && member.since <= (before?.number ?? 0));
  const went = before?.members.filter((member) => !hasStayed(member)) ?? [];
  const events = [
    ...went.map((member) => `${nameIn(before as Membership, member)} ${CAUSES[causes[member.id] ?? 'silent']}`),
    ...after.members.filter((member) => !hasStayed(member)).map((member) => `${nameIn(after, member)} joined`),
  ];
  const size = after.members.length;
  return (
    `${events.join(', ') || 'the same ranks connected again'}; ` +
    `${size === 1 ? '1 rank goes' : `${size} ranks go`} on from commit ${commit}, ${secondsLost.toFixed(1)} s lost`
  );
}
