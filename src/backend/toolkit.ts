/** What the command line, the benchmarks and the doctor may use beyond the public API. It is not released. */

export { ALGORITHMS, algorithmNames, findAlgorithm } from './algorithms/index.js';
export { checkOut, NO_OPTIONS } from './calls/arguments.js';
export { splitsOf } from './calls/collectives.js';
export {
  ELEMENT_TYPES,
  elementTypeOf,
  isFloat,
  NATIVE_OPS,
  type NativeOp,
  newArrayLike,
} from './calls/element-types.js';
export { evenParts, totalOf } from './calls/lengths.js';
export { LaneCommunicator } from './communicator.js';
export { regionsInInput } from './plan/blocks.js';
export { countPlan, largestCounts, METRICS, type Metrics } from './plan/count.js';
export { describeStep } from './plan/describe.js';
export { countsWithinHosts, lowerBounds, paperMetrics } from './plan/formulas.js';
export { MAPPINGS, type Mapping, regularTopology } from './plan/layouts.js';
export { MACHINES, type Parameters } from './plan/parameters.js';
export type { Algorithm, Collective, Job, Plan } from './plan/steps.js';
export { Topology } from './plan/topology.js';
export { PlanFault, verify } from './plan/verify/index.js';
export { PROTOCOL_VERSION } from './security/handshake.js';
export { defaultKeyPath, writeKeyFile } from './security/key-file.js';
export { fitParameters } from './selection/fit.js';
export { defaultProfilePath, loadProfile, type Profile, Selector } from './selection/index.js';
export { searchOffload } from './selection/offload-search.js';
export { PROFILE_VERSION, type Timing } from './selection/profile.js';
export { compareWithPaper, type Outcome, PUBLISHED } from './selection/published.js';
export { listDevices } from './transport/devices.js';
export { MpiBootstrap } from './transport/mpi/bootstrap.js';
export type { NativeMpiWorld } from './transport/mpi/plugin.js';
