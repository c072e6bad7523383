/** Training that goes on when hosts come and go. docs/elastic.md is its manual. */

export { runElastic } from './run-elastic.js';
export { ElasticSampler, type ElasticSamplerOptions } from './sampler.js';
export { isElastic } from './settings.js';
export { ElasticState } from './state/elastic-state.js';
export type { Savable } from './state/outline.js';
