import type { AllreduceAlgorithm, Compression } from '../backend/index.js';
import { optionCheck } from '../common/options.js';
import { checkChoice, checkInteger, typeOf } from './checks.js';
import { type ClippingOptions, checkClipping } from './clipping.js';
import type { ByName, FloatArray } from './named-arrays.js';
import type { SlowLinkState } from './slow-link-state.js';

export type GradientCompression = Compression | 'powersgd';

export interface AccumulationOptions {
  /** Backward passes whose gradients are summed on each rank before one reduction and update. The default is 1. */
  backwardPassesPerStep?: number;
  /** Divides that sum by the number of passes. */
  averageAggregatedGradients?: boolean;
}

export interface GradientOptions extends AccumulationOptions, ClippingOptions {
  /** The default is `average`. Adasum combines each parameter's gradient by itself. */
  op?: 'average' | 'sum' | 'adasum';
  /** For float32 gradients. `int8` and `powersgd` carry what they lose forward to the next step. */
  compression?: GradientCompression;
  /** The rank of the matrices that PowerSGD sends in place of the gradients. The default is 4. */
  compressionRank?: number;
  /** Uncompressed steps before PowerSGD starts. The default is 10. */
  plainSteps?: number;
  /** For PowerSGD, the dimensions of parameters. The first counts as a matrix's rows, and the rest as its columns. */
  shapes?: ByName<readonly number[]>;
  /** Ranks take this many steps alone, then average their changes and take an outer step. */
  localSteps?: number;
  /** The outer step's learning rate. The default is 0.7. */
  outerLearningRate?: number;
  /** The outer step's Nesterov momentum. The default is 0.9. */
  outerMomentum?: number;
  /** State to go on from, such as a restored one, or that of the optimizer before a change of membership. */
  slowLinkState?: SlowLinkState;
  /** Whether the warning about a slow network names `options` (the default) or the command line's `flags`. */
  slowLinkAdvice?: 'options' | 'flags' | 'off';
  algorithm?: AllreduceAlgorithm;
  /** The most that a bucket of several gradients holds. The default is the world's fusion threshold. */
  bucketBytes?: number;
}

export interface DistributedOptimizerOptions<T extends FloatArray = Float32Array> extends GradientOptions {
  /** In the order of the forward pass. The default is the optimizer's `parameters`. */
  parameters?: ByName<T>;
  /** Whether to start from rank 0's parameters and optimizer state. The default is true. */
  broadcast?: boolean;
}

/** The options that must be the same on every rank, each with its default. */
export const DEFAULTS = {
  op: 'average',
  compression: 'none',
  compressionRank: 4,
  plainSteps: 10,
  localSteps: 'none',
  outerLearningRate: 0.7,
  outerMomentum: 0.9,
  algorithm: 'auto',
  bucketBytes: 'none',
  backwardPassesPerStep: 1,
  averageAggregatedGradients: false,
  clipNorm: 'none',
  clipValue: 'none',
  broadcast: true,
} as const;

const AGREED = Object.keys(DEFAULTS) as (keyof typeof DEFAULTS)[];

export const checkKeys = optionCheck<DistributedOptimizerOptions>(
  'DistributedOptimizer',
  [...AGREED, 'parameters', 'shapes', 'slowLinkState', 'slowLinkAdvice'],
  {
    // These are the names in PyTorch's hook and on our command line.
    aliases: {
      matrix_approximation_rank: 'compressionRank',
      start_powerSGD_iter: 'plainSteps',
      outer_lr: 'outerLearningRate',
    },
  },
);

/** Throws for options that `DistributedOptimizer` would refuse. It makes no call, so it can come before any work. */
export function checkGradientOptions(options: GradientOptions): void {
  checkKeys(options);
  checkChoice('op', options.op, ['average', 'sum', 'adasum']);
  checkChoice('compression', options.compression, ['none', 'fp16', 'bf16', 'int8', 'powersgd']);
  checkChoice('slowLinkAdvice', options.slowLinkAdvice, ['options', 'flags', 'off']);
  checkClipping(options);
  const least = { bucketBytes: 0, backwardPassesPerStep: 1, compressionRank: 1, plainSteps: 0, localSteps: 1 };
  for (const name of Object.keys(least) as (keyof typeof least)[]) {
    if (options[name] !== undefined) checkInteger(options[name], name, least[name]);
  }
  const { outerLearningRate: rate, outerMomentum: momentum, slowLinkState: state } = options;
  if (rate !== undefined && !(Number.isFinite(rate) && rate > 0)) {
    throw new RangeError(`outerLearningRate must be above 0, got ${rate}`);
  }
  if (momentum !== undefined && !(Number.isFinite(momentum) && momentum >= 0 && momentum < 1)) {
    throw new RangeError(`outerMomentum must be 0 or more and below 1, got ${momentum}`);
  }
  if (state !== undefined && !(state?.shared instanceof Map && state.own instanceof Map)) {
    throw new TypeError(`slowLinkState must be a SlowLinkState, got ${typeOf(state)}`);
  }
  checkCombination(options);
}

function checkCombination(options: GradientOptions): void {
  const { op = 'average', compression } = options;
  const [powerSgd, local] = [compression === 'powersgd', options.localSteps !== undefined];
  for (const name of ['compressionRank', 'plainSteps'] as const) {
    if (options[name] !== undefined && !powerSgd) throw new RangeError(`${name} needs compression 'powersgd'`);
  }
  for (const name of ['outerLearningRate', 'outerMomentum'] as const) {
    if (options[name] !== undefined && !local) throw new RangeError(`${name} needs localSteps`);
  }
  if (local && powerSgd) {
    throw new RangeError("localSteps and compression 'powersgd' exclude each other; localSteps combines with 'int8'");
  }
  if (local && op !== 'average') {
    throw new RangeError(`localSteps and op '${op}' exclude each other: the ranks' changes are averaged`);
  }
  if (op === 'adasum' && (powerSgd || compression === 'int8')) {
    throw new RangeError(
      `compression '${compression}' and op 'adasum' exclude each other: Adasum needs whole gradients`,
    );
  }
}

/** The options that must be the same on every rank, in words. */
export function optionFacts(options: DistributedOptimizerOptions<FloatArray>): [string, string][] {
  return AGREED.map((name) => [name, String(options[name] ?? DEFAULTS[name])]);
}
