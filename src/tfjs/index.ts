export { init } from '../backend/index.js';
export { SlowLinkState, shard, shardIndices } from '../optimizer/index.js';
export { broadcastOptimizerState, broadcastVariables } from './broadcast.js';
export { averageMetricsCallback, finishPeriodCallback, type WarmupOptions, warmupCallback } from './callbacks.js';
export { type ElasticModel, elasticModel } from './elastic.js';
export { distributeOptimizer, finishPeriod } from './optimizer.js';
