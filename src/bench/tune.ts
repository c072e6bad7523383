/** Measures the running job for `sealring tune`, and checks `auto` against the fixed algorithms. */

import { type CollectiveWithChoice, type Communicator, init } from '../backend/index.js';
import {
  ALGORITHMS,
  COLLECTIVES_WITH_CHOICE,
  findAlgorithm,
  fitParameters,
  type Parameters,
  PROFILE_VERSION,
  type Profile,
  Selector,
  searchOffload,
  type Timing,
  Topology,
} from '../backend/planner/index.js';
import { coreSharing, ownCores } from '../common/cores.js';
import { isRdmaRail } from './rail-names.js';
import { sizeText } from './results/format.js';
import { geometricMean, groupBy } from './statistics.js';
import { raceAlgorithms, sizesFor, type TuneOptions, timeAlgorithms } from './tune-timing.js';

/** Below this, a message's start-up alone takes longer than the copy it would save. */
const SMALLEST_OFFLOAD_BYTES = 64 * 1024;

async function withOffload<T>(offloadShare: number, body: (world: Communicator) => Promise<T>): Promise<T> {
  const world = await init({ offloadShare });
  const result = await body(world);
  await world.close();
  return result;
}

async function tuneOffload(world: Communicator, options: TuneOptions): Promise<Profile['offload']> {
  const sizes = sizesFor('allgather', world, options.sizes).filter((bytes) => bytes >= SMALLEST_OFFLOAD_BYTES);
  if (world.crossSize === world.size) return [];
  return searchOffload(sizes, (share, open) =>
    withOffload(share, async (offloading) => {
      const times: number[] = [];
      options.onProgress?.(`offload ${share}`);
      for (const bytes of open) {
        times.push((await timeAlgorithms(offloading, 'allgather', ['mha-ring'], bytes, options.seconds))['mha-ring']);
      }
      return times;
    }),
  );
}

/** Each size is timed with the offload that it will have. */
async function tuneCollective(
  world: Communicator,
  collective: CollectiveWithChoice,
  selector: Selector,
  options: TuneOptions,
): Promise<Timing[]> {
  const timings: Timing[] = [];
  const offloads = ALGORITHMS[collective].some((algorithm) => algorithm.offloads);
  const shareAt = (bytes: number): number => (offloads ? selector.offloadShare(bytes, collective) : 0);
  for (const [share, sizes] of groupBy(sizesFor(collective, world, options.sizes), shareAt)) {
    await withOffload(share, async (offloading) => {
      for (const bytes of sizes) {
        options.onProgress?.(`${collective} ${sizeText(bytes)}`);
        timings.push({ bytes, microseconds: await raceAlgorithms(offloading, collective, bytes, options.seconds) });
      }
    });
  }
  return timings.sort((a, b) => a.bytes - b.bytes);
}

/** Every rank must call this; only rank 0 gets the profile. */
export async function tune(world: Communicator, options: TuneOptions): Promise<Profile | undefined> {
  const { hostOf, rails, cipher } = world.info;
  const topology = new Topology(hostOf);
  const cluster = {
    rails: rails.length,
    rdma: rails.some(isRdmaRail),
    encrypted: cipher !== 'none',
    ...coreSharing(await world.allgatherObject(ownCores())),
  };
  const draft: Profile = {
    version: PROFILE_VERSION,
    hostOf: topology.hostOf,
    rails: cluster.rails,
    parameters: new Selector(topology, cluster).parameters,
    timings: {},
    offload: await tuneOffload(world, options),
  };
  const selector = new Selector(topology, { ...cluster, profile: draft });
  const timings = new Map<CollectiveWithChoice, Timing[]>();
  for (const collective of COLLECTIVES_WITH_CHOICE) {
    timings.set(collective, await tuneCollective(world, collective, selector, options));
  }
  if (world.rank !== 0) return undefined;

  const observations = [...timings].flatMap(([collective, rows]) =>
    rows.flatMap(({ bytes, microseconds }) =>
      Object.entries(microseconds).map(([name, time]) => ({
        microseconds: time,
        predict: (parameters: Parameters) => selector.predict(findAlgorithm(collective, name), bytes, parameters),
      })),
    ),
  );
  return { ...draft, timings: Object.fromEntries(timings), parameters: fitParameters(draft.parameters, observations) };
}

export interface AutoCheck {
  readonly collective: CollectiveWithChoice;
  readonly rows: { bytes: number; auto: string; autoUs: number; best: string; bestUs: number; ratio: number }[];
  readonly geometricMean: number;
  readonly worst: number;
}

export const winnerOf = (microseconds: Timing['microseconds']): [string, number] =>
  Object.entries(microseconds).reduce((best, entry) => (entry[1] < best[1] ? entry : best));

/** Times `auto` beside the best fixed algorithms at each size. */
export async function checkAuto(
  world: Communicator,
  options: TuneOptions,
  collectives: readonly CollectiveWithChoice[] = COLLECTIVES_WITH_CHOICE,
): Promise<AutoCheck[]> {
  const checks: AutoCheck[] = [];
  for (const collective of collectives) {
    const rows: AutoCheck['rows'] = [];
    for (const bytes of sizesFor(collective, world, options.sizes)) {
      options.onProgress?.(`${collective} ${sizeText(bytes)}`);
      const { auto: autoUs, ...fixed } = await raceAlgorithms(world, collective, bytes, options.seconds, ['auto']);
      const [best, bestUs] = winnerOf(fixed);
      rows.push({ bytes, auto: world.algorithmFor(collective, bytes), autoUs, best, bestUs, ratio: autoUs / bestUs });
    }
    const ratios = rows.map(({ ratio }) => ratio);
    if (rows.length > 0)
      checks.push({ collective, rows, geometricMean: geometricMean(ratios), worst: Math.max(...ratios) });
  }
  return checks;
}
