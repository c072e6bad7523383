/** Times a collective's algorithms against each other on the running job. */

import type { CollectiveWithChoice, Communicator } from '../backend/index.js';
import { ALGORITHMS } from '../backend/planner/index.js';
import { setsOfSamePlans } from './distinct-plans.js';
import { runSweep } from './sweep/sweep.js';

export interface TuneOptions {
  readonly sizes: readonly number[];
  /** The time to spend on each algorithm at each size. */
  readonly seconds: number;
  readonly onProgress?: (task: string) => void;
}

/** Algorithms this close to the fastest are timed again, and for longer. */
const FINALIST_RATIO = 1.3;
/** Finalists are often within a few percent, which a handful of long calls cannot tell apart. */
const FINAL_ROUNDS = 16;
const LARGEST_GATHERED_BYTES = 256 * 2 ** 20;

/**
 * The sizes to time: rounded to whole floats, in rising order, and without those whose all-gather would be too large.
 */
export function sizesFor(collective: CollectiveWithChoice, world: Communicator, sizes: readonly number[]): number[] {
  const floats = [...new Set(sizes.map((bytes) => Math.max(4, Math.ceil(bytes / 4) * 4)))].sort((a, b) => a - b);
  return floats.filter((bytes) => collective !== 'allgather' || bytes * world.size <= LARGEST_GATHERED_BYTES);
}

/** Median µs by algorithm, timed in alternating rounds, and the same on every rank. */
export async function timeAlgorithms(
  world: Communicator,
  collective: CollectiveWithChoice,
  algorithms: readonly string[],
  bytes: number,
  seconds: number,
  rounds?: number,
): Promise<Record<string, number>> {
  const { cipher } = world.info;
  const contenders = algorithms.map((algorithm) => ({
    series: algorithm,
    algorithm,
    world,
    communicator: world,
    cipher,
  }));
  const rows = await runSweep(world, contenders, { collective, sizes: [bytes], seconds, rounds });
  const wrong = rows.find((row) => row.wrong);
  if (wrong) throw new Error(`${collective} ${wrong.series} gave ${wrong.wrong} wrong elements at ${bytes} bytes`);
  return Object.fromEntries(rows.map(({ series, medianUs }) => [series, medianUs]));
}

/**
 * Times all algorithms once, and then times the fastest again, along with `guests`. Algorithms with equal plans share
 * one time.
 */
export async function raceAlgorithms(
  world: Communicator,
  collective: CollectiveWithChoice,
  bytes: number,
  seconds: number,
  guests: readonly string[] = [],
): Promise<Record<string, number>> {
  const all = ALGORITHMS[collective].map(({ name }) => name);
  const sets = setsOfSamePlans(collective, all, world.info.hostOf);
  const names = sets.map(([first]) => first);
  const heat = await timeAlgorithms(world, collective, names, bytes, seconds / 2);
  const heatBest = Math.min(...Object.values(heat));
  const finalists = names.filter((name) => heat[name] <= FINALIST_RATIO * heatBest);
  const final = await timeAlgorithms(world, collective, [...finalists, ...guests], bytes, seconds, FINAL_ROUNDS);
  // The machine's speed may have changed between the two stages, so the other algorithms' times are scaled by that
  // change.
  const pace = Math.min(...finalists.map((name) => final[name])) / heatBest;
  const times = sets.flatMap((set) => set.map((name) => [name, final[set[0]] ?? heat[set[0]] * pace]));
  return { ...Object.fromEntries(times), ...final };
}
