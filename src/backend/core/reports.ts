/** What ranks tell of themselves, as native/engine/vitals.cc and census.cc write it. */

import type { CallStats, PathStatus, Verdict } from '../api.js';

/** Over the last 7 to 8 seconds. */
export interface RecentTraffic {
  sentBytes: number;
  receivedBytes: number;
  backedUpSeconds: number;
}

export interface Answer extends CallStats {
  /** A rank that has `finished` waits for the others to close too. */
  state: 'running' | 'finished' | 'failed';
  failure: string;
  pid: number;
  recent: { seconds: number; secondsInCalls: number; calls: number };
  lanes: { lane: string; callsBegun: number }[];
  paths: (PathStatus & { recent: RecentTraffic })[];
}

/** A rank that is `delayed` is heard, but its answer has not come. */
export type RankReport = Answer | { state: 'silent' | 'delayed' };

export interface Places {
  hosts: readonly string[];
  hostOf: readonly number[];
}

/** Commands have no null. */
export type CoreVerdict = Omit<Verdict, 'slowest'> & { slowest: NonNullable<Verdict['slowest']> | undefined };

export interface Survey {
  /** What `openCensus` was given. */
  card: string;
  ranks: RankReport[];
  verdict: CoreVerdict;
}

export const verdictOf = ({ slowest, ...rest }: CoreVerdict): Verdict => ({ ...rest, slowest: slowest ?? null });
