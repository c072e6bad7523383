/**
 * The planner: algorithms, the plans that they make, and the choice among them. It needs no engine and no network.
 * This file lists what code outside the backend uses of it. None of it is public.
 */

export { ALGORITHMS, algorithmNames, COLLECTIVES_WITH_CHOICE, findAlgorithm } from './algorithms/index.js';
export { regionsInInput } from './plan/blocks.js';
export { countPlan, largestCounts, METRICS, type Metrics } from './plan/count.js';
export { describeStep } from './plan/describe.js';
export { countsWithinHosts, lowerBounds, paperMetrics } from './plan/formulas.js';
export { MAPPINGS, type Mapping, regularTopology } from './plan/layouts.js';
export { evenParts, totalOf } from './plan/lengths.js';
export { MACHINES, type Parameters } from './plan/parameters.js';
export type { Algorithm, Collective, Job, Plan } from './plan/steps.js';
export { Topology } from './plan/topology.js';
export { PlanFault, verify } from './plan/verify/index.js';
export { fitParameters } from './selection/fit.js';
export { defaultProfilePath, loadProfile, type Profile, Selector } from './selection/index.js';
export { searchOffload } from './selection/offload-search.js';
export { PROFILE_VERSION, type Timing } from './selection/profile.js';
export { compareWithPaper, type Outcome, PUBLISHED } from './selection/published.js';
