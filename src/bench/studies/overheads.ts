/** The measurements that compare Sealring with itself. */

import type { CongestionControl } from '../../launch/index.js';
import { signedPercent, sizeText } from '../results/format.js';
import type { Table } from '../results/schema.js';
import { tabulate } from '../results/tables.js';
import { geometricMean, median, rotated, sum } from '../statistics.js';
import { namedTestbed } from '../testbed.js';
import { CONTESTANTS, type ContestantName, timeContestant } from './contestants.js';
import type { JobRunner } from './job-runner.js';
import type { OVERHEAD_ROWS, TestbedName } from './names.js';
import { doubling, MiB, type Point, pointAt, type Timings } from './points.js';

type OverheadRow = (typeof OVERHEAD_ROWS)[number];

export interface Overhead {
  what: string;
  measured: string;
  value: number;
}

/** Runs one job. */
type Timer = (who: ContestantName, testbed: TestbedName, points: readonly Point[]) => Promise<Timings>;
type Measurement = (time: Timer, rounds: number) => Promise<Overhead[]>;

const LARGE_SIZES = doubling(MiB, 64 * MiB);
const allreduce = (bytes: number, variant?: string): Point => pointAt('allreduce', bytes, 64 * MiB, variant);

/** Each order twice. */
const TURNS_PER_JOB = 4;

type Pair = readonly [Point, Point];
/** The times of a pair, taken one straight after the other, so that the machine's drift cancels. */
type Turn = [time: number, reference: number];

/** The turns of each pair, in alternating order. Several jobs even out where buffers and threads happen to land. */
async function timePairs(time: Timer, pairs: readonly Pair[], jobs: number, turnsPerJob = TURNS_PER_JOB) {
  const points = Array.from({ length: turnsPerJob }, (_, turn) => pairs.flatMap((pair) => rotated(pair, turn))).flat();
  const runs: Timings[] = [];
  while (runs.length < jobs) runs.push(await time('sealring', '2x1', points));
  const timesOf = (point: Point): number[] =>
    runs.flatMap(({ microseconds }) => microseconds.filter((_, index) => points[index] === point));
  const turns = pairs.map((pair) => {
    const [times, references] = pair.map(timesOf);
    return times.map((first, index): Turn => [first, references[index]]);
  });
  return { turns, memoryBytes: Math.max(...runs.map((run) => run.memoryBytes)) };
}

const medianRatio = (turns: readonly Turn[]): number => median(turns.map(([time, reference]) => time / reference));

/** How much longer the first of each pair takes, over `LARGE_SIZES`. */
function extraCost(what: string, turns: readonly Turn[][]): Overhead {
  const ratios = turns.map(medianRatio);
  const value = 100 * (geometricMean(ratios) - 1);
  const worst = Math.max(...ratios);
  const worstText = `${signedPercent(100 * (worst - 1))} at ${sizeText(LARGE_SIZES[ratios.indexOf(worst)])}`;
  const measured = `${signedPercent(value)} (worst: ${worstText})`;
  return { what, measured, value };
}

const cipherCost: Measurement = async (time, rounds) => {
  const pairs = LARGE_SIZES.map((bytes): Pair => [allreduce(bytes), allreduce(bytes, 'none')]);
  const { turns } = await timePairs(time, pairs, rounds);
  return [extraCost('Encryption over no cipher, 2×1, 1 to 64 MiB', turns)];
};

const awaited: Measurement = async (time, rounds) => {
  const pairs = [4, ...LARGE_SIZES].map((bytes): Pair => [allreduce(bytes, 'awaited'), allreduce(bytes)]);
  const [tiny, ...large] = (await timePairs(time, pairs, rounds)).turns;
  const value = median(tiny.map(([promised, blocking]) => promised - blocking));
  return [
    extraCost('Awaited over blocking, 2×1, 1 to 64 MiB', large),
    { what: 'Awaited over blocking, 2×1, 4 B', measured: `${value.toFixed(1)} µs`, value },
  ];
};

const huge: Measurement = async (time, rounds) => {
  const pair: Pair = [{ ...allreduce(640 * MiB), calls: 3, warmUp: 1 }, allreduce(64 * MiB)];
  const { turns, memoryBytes } = await timePairs(time, [pair], 1, Math.min(rounds, 3));
  const percent = 100 * (medianRatio(turns[0]) / 10 - 1);
  const megabytes = memoryBytes / 1e6;
  return [
    { what: 'Time per byte at 640 MiB against 64 MiB, 2×1', measured: signedPercent(percent), value: percent },
    {
      what: "A rank's peak memory beyond Node and its array, at 640 MiB",
      measured: `${megabytes.toFixed(0)} MB`,
      value: megabytes,
    },
  ];
};

const initTime: Measurement = async (time, rounds) => {
  const overheads: Overhead[] = [];
  const launchers = [
    ['sealring', 'our launcher'],
    ['mpirun', 'plain mpirun'],
  ] as const;
  for (const [who, how] of launchers.filter(([name]) => !CONTESTANTS[name].missing?.())) {
    const seconds: number[] = [];
    while (seconds.length < Math.min(rounds, 3)) seconds.push((await time(who, '2x2', [])).initSeconds);
    const value = median(seconds);
    overheads.push({ what: `init on 2×2, ${how}`, measured: `${value.toFixed(2)} s`, value });
  }
  return overheads;
};

const MEASUREMENTS: Record<OverheadRow, [measure: Measurement, secondsPerRound: number]> = {
  'cipher-cost': [cipherCost, 7],
  awaited: [awaited, 7],
  huge: [huge, 3],
  init: [initTime, 2],
};

/** Roughly how long these rows take. */
export function overheadSeconds(rows: readonly OverheadRow[], rounds: number): number {
  return rounds * sum(rows.map((row) => MEASUREMENTS[row][1]));
}

/** Measures the rows, one after another. */
export async function* measureOverheads(
  runner: JobRunner,
  rows: readonly OverheadRow[],
  congestion: CongestionControl,
  rounds: number,
): AsyncIterable<Overhead[]> {
  const time: Timer = (who, name, points) =>
    timeContestant(runner, who, { ...namedTestbed(name), tcp: congestion }, points);
  for (const row of rows) {
    runner.progress(row);
    yield await MEASUREMENTS[row][0](time, rounds);
  }
}

/** One line for each measurement. */
export function overheadTable(overheads: readonly Overhead[]): Table {
  return tabulate('Sealring against itself', overheads, [
    ['What', (row) => row.what],
    ['Measured', (row) => row.measured],
  ]);
}
