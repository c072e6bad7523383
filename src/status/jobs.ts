/** What `sealring status --json` prints. */

import type { Verdict } from '../backend/api.js';
import { type Answer, type Survey, verdictOf } from '../backend/core/reports.js';
import type { Card } from '../common/status-folder.js';

type Place = { rank: number; host: string };

export type AnsweredRank = Place & Omit<Answer, 'lanes'>;
export type RankStatus = AnsweredRank | (Place & { state: 'silent' | 'delayed' | 'unknown' });

export interface JobStatus {
  name: string;
  /** Tells apart two runs under one name, and two worlds of one job. */
  world: string;
  hosts: readonly string[];
  ranks: RankStatus[];
  cause: Verdict['cause'];
  verdict: string;
  slowest: Verdict['slowest'];
}

export const hasAnswered = (rank: RankStatus): rank is AnsweredRank => 'pid' in rank;

export function jobOf(world: string, { card, ranks, verdict }: Survey): JobStatus {
  const { name, hosts, hostOf } = JSON.parse(card) as Card;
  const { cause, text, slowest } = verdictOf(verdict);
  const statuses = ranks.map((report, rank): RankStatus => {
    const place = { rank, host: hosts[hostOf[rank]] };
    if (!('lanes' in report)) return { ...place, ...report };
    const { lanes: _, ...numbers } = report;
    return { ...place, ...numbers };
  });
  return { name, world, hosts, ranks: statuses, cause, verdict: text, slowest };
}

/** For a job of which no rank on this host answers, so that none can ask the others. */
export function silentJob(world: string, { name, hosts, hostOf }: Card, silent: readonly number[]): JobStatus {
  const ranks = hostOf.map(
    (host, rank): RankStatus => ({ rank, host: hosts[host], state: silent.includes(rank) ? 'silent' : 'unknown' }),
  );
  const { rank, host } = ranks[Math.min(...silent)];
  const who = silent.length === 1 ? `rank ${rank} on ${host} is` : `all ${silent.length} ranks on ${host} are`;
  const other = ranks.find(({ state }) => state === 'unknown')?.host;
  const verdict = `${who} silent${other === undefined ? '' : `; to see the others, ask with -H ${other}`}`;
  return { name, world, hosts, ranks, cause: 'silent', verdict, slowest: { kind: 'rank', rank, host } };
}
