/**
 * Finds algorithms that have the same plans, as `mha-rd` and `mha-ring` do on two hosts. Timing both would only compare
 * noise.
 */

import type { CollectiveWithChoice } from '../backend/index.js';
import { ALGORITHMS, Topology } from '../backend/planner/index.js';
import { layoutText } from './results/format.js';
import { groupBy } from './statistics.js';

/** Beyond this many ranks, making every rank's plans would take longer than timing them twice. */
const MOST_RANKS = 32;
/** Some plans differ only when a part of the copies within a host goes through the adapters. */
const OFFLOAD_SHARES = [0, 0.5];

/** The algorithms in sets that have the same plans on this layout, in the order given. */
export function setsOfSamePlans(
  collective: CollectiveWithChoice,
  names: readonly string[],
  hostOfRank: readonly number[],
): string[][] {
  const topology = new Topology(hostOfRank);
  const plansOf = (name: string): string => {
    const algorithm = ALGORITHMS[collective].find((each) => each.name === name);
    // `auto` and a family such as `mha` choose an algorithm for each size, so they have no plans of their own.
    if (!algorithm || hostOfRank.length > MOST_RANKS) return name;
    const jobs = OFFLOAD_SHARES.map((offloadShare) => ({ topology, root: 0, offloadShare }));
    const plans = jobs.map((job) => hostOfRank.map((_, rank) => algorithm.plan(job, rank)));
    // Frame ids and stage numbers are only labels and do not affect the time, so they are left out.
    return JSON.stringify(plans, (key, value) => (key === 'id' || key === 'stage' ? undefined : value));
  };
  return [...groupBy([...new Set(names)], plansOf).values()];
}

/** Leaves out each algorithm whose plans equal those of an earlier one, with a sentence that says so. */
export function distinctAlgorithms(
  collective: CollectiveWithChoice,
  names: readonly string[],
  { hostOfRank }: { hostOfRank: readonly number[] },
): { algorithms: string[]; notes: string[] } {
  const sets = setsOfSamePlans(collective, names, hostOfRank);
  const layout = layoutText([...groupBy(hostOfRank, (host) => host).values()].map((ranks) => ranks.length));
  return {
    algorithms: sets.map(([first]) => first),
    notes: sets.flatMap(([first, ...rest]) =>
      rest.map((name) => `${name} is left out: on ${layout} it is the same plan as ${first}.`),
    ),
  };
}
