/** The targets that compare Sealring with itself. */

import { parseLayout } from '../../launch/index.js';
import { signedPercent, sizeText } from '../results/format.js';
import { geometricMean, median, rotated } from '../statistics.js';
import type { Laboratory } from './laboratory.js';
import { doubling, MiB, type Point, pointAt } from './points.js';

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

/** Times pairs of points in one job, each pair in alternating order. */
async function timePairs(lab: Laboratory, pairs: readonly (readonly Point[])[], rounds: number) {
  const points = Array.from({ length: rounds }, (_, round) => pairs.flatMap((pair) => rotated(pair, round))).flat();
  const { microseconds, memoryBytes } = await lab.time('sealring', TWO_HOSTS, points);
  const timeOf = (point: Point): number => median(microseconds.filter((_, index) => points[index] === point));
  return { times: pairs.map((pair) => pair.map(timeOf)), memoryBytes };
}

/** How much longer the first of each pair takes, over `LARGE_SIZES`. */
function extraCost(what: string, times: readonly number[][], limitPercent: number): Limit {
  const ratios = times.map(([time, reference]) => time / reference);
  const value = 100 * (geometricMean(ratios) - 1);
  const worst = Math.max(...ratios);
  const worstText = `${signedPercent(100 * (worst - 1))} at ${sizeText(LARGE_SIZES[ratios.indexOf(worst)])}`;
  const measured = `${signedPercent(value)} (worst: ${worstText})`;
  return { what, measured, limit: `${limitPercent} %`, value, holds: value <= limitPercent };
}

const cipherCost: Check = async (lab, rounds) => {
  const pairs = LARGE_SIZES.map((bytes) => [allreduce(bytes), allreduce(bytes, 'none')]);
  const { times } = await timePairs(lab, pairs, rounds);
  return [extraCost('Encryption over no cipher, 2×1, 1 to 64 MiB', times, 15)];
};

const awaited: Check = async (lab, rounds) => {
  const pairs = [4, ...LARGE_SIZES].map((bytes) => [allreduce(bytes, 'awaited'), allreduce(bytes)]);
  const [[promised, blocking], ...large] = (await timePairs(lab, pairs, rounds)).times;
  const value = promised - blocking;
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
  const pair = [{ ...allreduce(640 * MiB), calls: 3, warmUp: 1 }, allreduce(64 * MiB)];
  const { times, memoryBytes } = await timePairs(lab, [pair], Math.min(rounds, 3));
  const percent = 100 * (times[0][0] / 10 / times[0][1] - 1);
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
