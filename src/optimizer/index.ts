export { GradientAccumulator } from './accumulator.js';
export { agreeSync, allgatherValueSync } from './agreement.js';
export type { Bucket } from './buckets.js';
export { DistributedOptimizer, type Gradients } from './distributed-optimizer.js';
export { averageMetrics } from './metrics.js';
export type { ByName, FloatArray } from './named-arrays.js';
export { broadcastOptimizerState, type Optimizer, type OptimizerState } from './optimizer-state.js';
export {
  type AccumulationOptions,
  checkGradientOptions,
  type DistributedOptimizerOptions,
  type GradientCompression,
  type GradientOptions,
} from './options.js';
export { permutation, seededRandom } from './random.js';
export { type ShardOptions, shard, shardIndices } from './shard.js';
export { type SavedSlowLinkState, SlowLinkState, type StateArray } from './slow-link-state.js';
export { warmupLearningRate } from './warmup.js';
