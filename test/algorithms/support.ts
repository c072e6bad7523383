import { ALGORITHMS } from '../../src/backend/planner/algorithms/index.js';
import type { Algorithm, Job, Plan } from '../../src/backend/planner/plan/steps.js';
import { Topology } from '../../src/backend/planner/plan/topology.js';

export const EVERY_ALGORITHM = Object.values(ALGORITHMS)
  .flat()
  .map((algorithm): [string, Algorithm] => [`${algorithm.collective} ${algorithm.name}`, algorithm]);

export const jobOf = (topology: Topology, root = 0, offloadShare = 0): Job => ({ topology, root, offloadShare });

export const allPlans = (algorithm: Algorithm, job: Job): Plan[] =>
  job.topology.hostOf.map((_, rank) => algorithm.plan(job, rank));

/** Whole numbers below a limit, the same for the same seed (the Lehmer generator). */
export function seeded(seed: number): (limit: number) => number {
  let state = seed;
  return (limit) => {
    state = (state * 48271) % 2147483647;
    return state % limit;
  };
}

/** Up to 9 hosts, equal or not, with ranks in block order or shuffled; any root and offload share. */
export function randomJob(below: (limit: number) => number): Job {
  const common = below(2) === 0 ? 1 + below(4) : 0;
  const hostOf = Array.from({ length: 1 + below(9) }, (_, host) => Array(common || 1 + below(5)).fill(host)).flat();
  if (below(3) > 0) {
    for (let i = hostOf.length - 1; i > 0; i--) hostOf.push(...hostOf.splice(below(i + 1), 1));
  }
  return jobOf(new Topology(hostOf), below(hostOf.length), below(2) * (below(9) / 8));
}
