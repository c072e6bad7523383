/** The targets that compare Sealring with itself. */

import { parseLayout } from '../../launch/index.js';
import { signedPercent, sizeText } from '../results/format.js';
import { geometricMean, median, rotated } from '../statistics.js';
import type { Laboratory } from './laboratory.js';
import { doubling, MiB, type Point, pointAt, type Timings } from './points.js';

export interface Limit {
  what: string;
  measured: string;
  limit: string;
  value: number;
  holds: boolean;
}

type Check = (lab: Laboratory, rounds: number) => Promise<Limit[]>;

const TWO_HOSTS = { hostOfRank: parseLayout('2x1') };
const LARGE_SIZES = doubling(MiB, 64 * MiB);
const allreduce = (bytes: number, variant?: string): Point => pointAt('allreduce', bytes, 64 * MiB, variant);

/** Each order twice. */
const TURNS_PER_JOB = 4;

type Pair = readonly [Point, Point];
/** The times of a pair, taken one straight after the other, so that the machine's drift cancels. */
type Turn = [time: number, reference: number];

/** The turns of each pair, in alternating order. Several jobs even out where buffers and threads happen to land. */
async function timePairs(lab: Laboratory, pairs: readonly Pair[], jobs: number, turnsPerJob = TURNS_PER_JOB) {
  const points = Array.from({ length: turnsPerJob }, (_, turn) => pairs.flatMap((pair) => rotated(pair, turn))).flat();
  const runs: Timings[] = [];
  while (runs.length < jobs) runs.push(await lab.time('sealring', TWO_HOSTS, points));
  const timesOf = (point: Point): number[] =>
    runs.flatMap(({ microseconds }) => microseconds.filter((_, index) => points[index] === point));
  const turns = pairs.map((pair) => {
    const [times, references] = pair.map(timesOf);
    return times.map((time, index): Turn => [time, references[index]]);
  });
  return { turns, memoryBytes: Math.max(...runs.map((run) => run.memoryBytes)) };
}

const medianRatio = (turns: readonly Turn[]): number => median(turns.map(([time, reference]) => time / reference));

/** How much longer the first of each pair takes, over `LARGE_SIZES`. */
function extraCost(what: string, turns: readonly Turn[][], limitPercent: number): Limit {
  const ratios = turns.map(medianRatio);
  const value = 100 * (geometricMean(ratios) - 1);
  const worst = Math.max(...ratios);
  const worstText = `${signedPercent(100 * (worst - 1))} at ${sizeText(LARGE_SIZES[ratios.indexOf(worst)])}`;
  const measured = `${signedPercent(value)} (worst: ${worstText})`;
  return { what, measured, limit: `${limitPercent} %`, value, holds: value <= limitPercent };
}

const cipherCost: Check = async (lab, rounds) => {
  const pairs = LARGE_SIZES.map((bytes): Pair => [allreduce(bytes), allreduce(bytes, 'none')]);
  const { turns } = await timePairs(lab, pairs, rounds);
  return [extraCost('Encryption over no cipher, 2×1, 1 to 64 MiB', turns, 15)];
};

const awaited: Check = async (lab, rounds) => {
  const pairs = [4, ...LARGE_SIZES].map((bytes): Pair => [allreduce(bytes, 'awaited'), allreduce(bytes)]);
  const [tiny, ...large] = (await timePairs(lab, pairs, rounds)).turns;
  const value = median(tiny.map(([promised, blocking]) => promised - blocking));
  return [
    extraCost('Awaited over blocking, 2×1, 1 to 64 MiB', large, 5),
    {
      what: 'Awaited over blocking, 2×1, 4 B',
      measured: `${value.toFixed(1)} µs`,
      limit: '25 µs',
      value,
      holds: value <= 25,
    },
  ];
};

const huge: Check = async (lab, rounds) => {
  const pair: Pair = [{ ...allreduce(640 * MiB), calls: 3, warmUp: 1 }, allreduce(64 * MiB)];
  const { turns, memoryBytes } = await timePairs(lab, [pair], 1, Math.min(rounds, 3));
  const percent = 100 * (medianRatio(turns[0]) / 10 - 1);
  const megabytes = memoryBytes / 1e6;
  return [
    {
      what: 'Time per byte at 640 MiB against 64 MiB, 2×1',
      measured: signedPercent(percent),
      limit: '±15 %',
      value: percent,
      holds: Math.abs(percent) <= 15,
    },
    {
      what: "A rank's peak memory beyond Node and its array, at 640 MiB",
      measured: `${megabytes.toFixed(0)} MB`,
      limit: '128 MB',
      value: megabytes,
      holds: megabytes < 128,
    },
  ];
};

const initTime: Check = async (lab, rounds) => {
  const limits: Limit[] = [];
  for (const [who, how] of [
    ['sealring', 'our launcher'],
    ['mpirun', 'plain mpirun'],
  ] as const) {
    const seconds: number[] = [];
    while (seconds.length < Math.min(rounds, 3)) {
      seconds.push((await lab.time(who, { hostOfRank: parseLayout('2x2') }, [])).initSeconds);
    }
    const value = median(seconds);
    limits.push({
      what: `init on 2×2, ${how}`,
      measured: `${value.toFixed(2)} s`,
      limit: '1.5 s',
      value,
      holds: value < 1.5,
    });
  }
  return limits;
};

export const LIMITS = { 'cipher-cost': cipherCost, awaited, huge, init: initTime };
