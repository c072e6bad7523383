export { type AccumulationOptions, GradientAccumulator } from './accumulator.js';
export { agreeSync, allgatherValueSync } from './agreement.js';
export type { Bucket } from './buckets.js';
export { DistributedOptimizer, type Gradients } from './distributed-optimizer.js';
export { averageMetrics, type ShardOptions, shard, shardIndices, warmupLearningRate } from './helpers.js';
export type { ByName, FloatArray } from './named-arrays.js';
export { broadcastOptimizerState, type Optimizer, type OptimizerState } from './optimizer-state.js';
export type { DistributedOptimizerOptions, GradientOptions } from './options.js';
export { permutation, seededRandom } from './random.js';
