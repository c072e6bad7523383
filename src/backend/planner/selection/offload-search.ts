/**
 * The tuning of the multi-HCA paper's §3.1. It starts by offloading everything, and then offloads less and less. The
 * time falls while the adapters are the bottleneck, and the search stops when it rises because the processors are.
 */

import { OFFLOAD_STEPS } from '../algorithms/pieces/mha.js';

/** Differences below this are taken for noise. */
const MARGIN = 1.05;

/** Returns the best share for each size. `measure` gives the time of each of the sizes that it is asked for. */
export async function searchOffload(
  sizes: readonly number[],
  measure: (share: number, sizes: readonly number[]) => Promise<number[]>,
): Promise<{ bytes: number; share: number }[]> {
  const searches = sizes.map((bytes) => ({ bytes, share: 1, time: Number.POSITIVE_INFINITY, turned: false }));
  for (let step = OFFLOAD_STEPS; step >= 0; step--) {
    // A share of zero is always tried, because only it avoids the sealing and the messages altogether.
    const open = searches.filter(({ turned }) => !turned || step === 0);
    if (open.length === 0) continue;
    const share = step / OFFLOAD_STEPS;
    const times = await measure(
      share,
      open.map(({ bytes }) => bytes),
    );
    open.forEach((search, i) => {
      search.turned = times[i] > search.time * MARGIN;
      if (step === 0 ? !search.turned : times[i] < search.time) Object.assign(search, { share, time: times[i] });
    });
  }
  return searches.map(({ bytes, share }) => ({ bytes, share }));
}
