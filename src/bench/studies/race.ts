/** Times several contestants on one testbed, in interleaved rounds. */

import { SealringError } from '../../backend/index.js';
import { figure } from '../results/format.js';
import type { Column } from '../results/tables.js';
import { median, rotated, sum } from '../statistics.js';
import { hasNetwork, roundTripSeconds, type Testbed, testbedText, totalRate } from '../testbed.js';
import { CONTESTANTS, type ContestantName, timeContestant } from './contestants.js';
import type { JobRunner } from './job-runner.js';
import { type Point, withFewerCalls } from './points.js';

export interface Race {
  testbed: Testbed;
  points: readonly Point[];
  invited: readonly ContestantName[];
  rounds: number;
  /** Sealring times every point in each of these ways, and its times go by their names. */
  variants?: readonly string[];
}

/** Microseconds at one point, by the name of each contestant or variant that ran. */
export type Times = Partial<Record<string, number>>;

export const BASELINES = ['openmpi', 'mpich'] as const;
export const NOT_RUN = '–';

/**
 * If one MPI takes this many times as long as the other at every point, noise cannot explain it, and it is not timed
 * again.
 */
const HOPELESS = 2;
const SLOW = 4;

const suited = (course: Race): ContestantName[] =>
  course.invited.filter(
    (who) => (CONTESTANTS[who].suits?.(course.testbed) ?? true) && entriesOf(who, course).length > 0,
  );

const runsIn = (who: ContestantName, round: number): boolean => round % (CONTESTANTS[who].roundsApart ?? 1) === 0;

/**
 * What one job of a contestant times. Each entry has the index of its point, and the name under which its time is kept.
 */
function entriesOf(who: ContestantName, { points, variants, testbed }: Race) {
  const isSlow = (CONTESTANTS[who].slowdown?.(testbed) ?? 1) >= SLOW;
  return points.flatMap((point, index) => {
    if (CONTESTANTS[who].collectives?.includes(point.collective) === false) return [];
    return who === 'sealring' && variants
      ? variants.map((variant) => ({ index, name: variant, point: { ...point, variant } }))
      : [{ index, name: who as string, point: isSlow ? withFewerCalls(point) : point }];
  });
}

/** Runs one job per contestant in each round, in rotating order. Gives each point's median over the rounds. */
export async function race(runner: JobRunner, course: Race): Promise<Times[]> {
  const { testbed, points, rounds } = course;
  let field = suited(course).filter((who) => {
    const reason = CONTESTANTS[who].missing?.();
    if (reason) runner.note(`${CONTESTANTS[who].label} is left out: ${reason}.`);
    return !reason;
  });
  const samples = points.map(() => new Map<string, number[]>());
  const medians = (): Times[] =>
    samples.map((byName) => Object.fromEntries([...byName].map(([name, times]) => [name, median(times)])));
  const where = [testbedText(testbed), hasNetwork(testbed) && testbed.tcp].filter(Boolean).join(', ');

  for (let round = 0; round < rounds; round++) {
    for (const who of rotated(field, round).filter((each) => runsIn(each, round))) {
      const entries = entriesOf(who, course);
      runner.jobLimitSeconds = 90 + 20 * jobSeconds(who, course);
      const timed = entries.map(({ point }) => point);
      const { microseconds } = await timeContestant(runner, who, testbed, timed).catch((error: Error) => {
        // No headline figure depends on such a contestant, so its failure need not end the study.
        if (!CONTESTANTS[who].roundsApart) throw error;
        runner.goOnAfter(error, `${where}: ${CONTESTANTS[who].label} is left out, because its job failed.`);
        field = field.filter((other) => other !== who);
        return { microseconds: undefined };
      });
      if (!microseconds) continue;
      entries.forEach(({ index, name }, at) => {
        samples[index].set(name, [...(samples[index].get(name) ?? []), microseconds[at]]);
      });
      const times = microseconds.map(figure).join('  ');
      runner.progress(`${where}, round ${round + 1} of ${rounds}, ${CONTESTANTS[who].label} (µs): ${times}`);
    }
    const hopeless = BASELINES.find(
      (who) => round === 0 && medians().every((times) => (times[who] ?? 0) > HOPELESS * fastestOf(times, BASELINES)),
    );
    if (!hopeless || rounds === 1) continue;
    runner.note(`${where}: ${CONTESTANTS[hopeless].label} ran one round only, being over twice as slow at every size.`);
    field = field.filter((who) => who !== hopeless);
  }
  return medians();
}

/** Roughly how long a call takes, with the barrier and the fresh data before it. */
export function callSeconds(testbed: Testbed, { collective, bytes }: Pick<Point, 'collective' | 'bytes'>): number {
  const ranks = testbed.hostOfRank.length;
  const moved = collective === 'allgather' ? (bytes * ranks) / 2 : bytes;
  const onCores = ranks * (1e-5 + moved * 0.3e-9);
  return Math.max(onCores, (8 * moved) / totalRate(testbed)) + 1.5 * roundTripSeconds(testbed);
}

function jobSeconds(who: ContestantName, course: Race): number {
  const { testbed } = course;
  const calls = entriesOf(who, course).map(({ point }) => (point.calls + point.warmUp) * callSeconds(testbed, point));
  const start = testbed.hostOfRank.length * (who === 'gloo' ? 1.2 : 0.3) + 30 * roundTripSeconds(testbed);
  return start + sum(calls) * (CONTESTANTS[who].slowdown?.(testbed) ?? 1);
}

/** Roughly how long races take in all. */
export function raceSeconds(courses: readonly Race[]): number {
  const jobs = (who: ContestantName, rounds: number) =>
    Math.max(1, Math.ceil(rounds / (CONTESTANTS[who].roundsApart ?? 1)));
  return sum(
    courses.flatMap((course) => suited(course).map((who) => jobs(who, course.rounds) * jobSeconds(who, course))),
  );
}

const fastestOf = (times: Times, names: readonly string[]): number =>
  Math.min(...names.map((name) => times[name] ?? Number.POSITIVE_INFINITY));

/** The time of the faster plaintext MPI at one point, if either ran. */
export function fasterMpi(times: Times): number | undefined {
  const time = fastestOf(times, BASELINES);
  return Number.isFinite(time) ? time : undefined;
}

/** Stops a study that needs a baseline and has none, before it has measured anything. */
export function requireBaseline(baselines: readonly ContestantName[] = BASELINES): void {
  if (baselines.some((who) => !CONTESTANTS[who].missing?.())) return;
  throw new SealringError(
    'ERR_CONFIG',
    `there is no baseline to compare with: ${CONTESTANTS[baselines[0]].missing?.()}`,
  );
}

/** A column for each contestant that ran. */
export function timeColumns<Row extends { times: Times }>(rows: readonly Row[]): Column<Row>[] {
  return Object.entries(CONTESTANTS)
    .filter(([who]) => rows.some((row) => who in row.times))
    .map(([who, { label }]) => [`${label} (µs)`, ({ times }) => (times[who] ? figure(times[who]) : NOT_RUN)]);
}

/** Two decimals, or three where those would say little. */
export function ratioText(ratio: number | undefined): string {
  return ratio === undefined || Number.isNaN(ratio) ? NOT_RUN : ratio.toFixed(ratio < 0.1 ? 3 : 2);
}

/** Drops what was not measured, which a result file cannot hold. */
export function measuredOnly(row: Partial<Record<string, string | number>>): Record<string, string | number> {
  const isMeasured = (value: unknown): boolean => value !== undefined && !Number.isNaN(value);
  return Object.fromEntries(
    Object.entries(row).filter((entry): entry is [string, string | number] => isMeasured(entry[1])),
  );
}
