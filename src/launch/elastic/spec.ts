import type { Environment } from '../programs.js';

/** What makes a job elastic. */
export interface ElasticSpec {
  /** Below this many ranks the job waits. */
  minRanks: number;
  maxRanks?: number;
  /** Seconds for which it waits. */
  timeout?: number;
  /** How often ranks may come or go before the job ends. */
  resetLimit?: number;
  /** With it, the placement says only how hosts are reached. */
  discovery?: Discovery;
  /** The address of a member of a job that is under way. All ranks then start as latecomers. */
  join?: string;
}

export interface Discovery {
  /** A program, or a line for the shell, that prints the hosts. */
  script: string;
  /** The slots to wait for before the job starts. */
  startingRanks: number;
  /** For a host that is listed without slots. */
  slots?: number;
  /** The shortest and the longest rest of a failing host, in seconds. */
  rest?: readonly [number, number];
}

export const DEFAULT_ELASTIC_TIMEOUT = 600;

export function elasticVariables({ minRanks, maxRanks, timeout, resetLimit, discovery }: ElasticSpec): Environment {
  const values = {
    SEALRING_MIN_SIZE: minRanks,
    // A job of one rank must admit a second in order to move to another host. The launcher starts it only then.
    SEALRING_MAX_SIZE: discovery && maxRanks === 1 ? 2 : maxRanks,
    SEALRING_ELASTIC_TIMEOUT: timeout,
    SEALRING_RESET_LIMIT: resetLimit,
  };
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}
