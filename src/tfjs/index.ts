export { init } from '../backend/index.js';
export { shard, shardIndices } from '../optimizer/index.js';
export { broadcastOptimizerState, broadcastVariables } from './broadcast.js';
export { averageMetricsCallback, warmupCallback } from './callbacks.js';
export { distributeOptimizer } from './optimizer.js';
