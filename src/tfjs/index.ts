export { init, shard, shardIndices } from '../index.js';
export { broadcastOptimizerState, broadcastVariables } from './broadcast.js';
export { averageMetricsCallback, warmupCallback } from './callbacks.js';
export { distributeOptimizer } from './optimizer.js';
