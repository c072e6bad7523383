import type { AllreduceAlgorithm, Compression } from '../backend/index.js';
import type { AccumulationOptions } from './accumulator.js';
import { checkChoice, checkInteger, typeOf } from './checks.js';
import { type ClippingOptions, checkClipping } from './clipping.js';
import { type ByName, entriesOf, type FloatArray, isFloatArray } from './named-arrays.js';

export interface GradientOptions extends AccumulationOptions, ClippingOptions {
  /** The default is `average`. Adasum combines each parameter's gradient by itself. */
  op?: 'average' | 'sum' | 'adasum';
  /** For float32 gradients. */
  compression?: Compression;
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

export function checkGradientOptions(options: GradientOptions): void {
  checkChoice('op', options.op, ['average', 'sum', 'adasum']);
  checkChoice('compression', options.compression, ['none', 'fp16', 'bf16']);
  checkClipping(options);
  if (options.bucketBytes !== undefined) checkInteger(options.bucketBytes, 'bucketBytes', 0);
}

export function checkParameters<T extends FloatArray>(parameters: ByName<T> | undefined): Map<string, T> {
  if (parameters === undefined) {
    throw new TypeError('DistributedOptimizer needs `parameters`, as an option or as a property of the optimizer');
  }
  const entries = entriesOf(parameters, 'parameters');
  if (entries.length === 0) throw new RangeError('there are no parameters to optimize');
  for (const [name, array] of entries) {
    if (isFloatArray(array)) continue;
    throw new TypeError(`parameter "${name}" must be a Float32Array or a Float64Array, got ${typeOf(array)}`);
  }
  return new Map(entries);
}

/** The options that must be the same on every rank, in words. */
export function optionFacts(options: DistributedOptimizerOptions<FloatArray>): [string, string][] {
  const facts = {
    op: options.op ?? 'average',
    compression: options.compression ?? 'none',
    algorithm: options.algorithm ?? 'auto',
    bucketBytes: options.bucketBytes,
    backwardPassesPerStep: options.backwardPassesPerStep ?? 1,
    averageAggregatedGradients: options.averageAggregatedGradients ?? false,
    clipNorm: options.clipNorm ?? 'none',
    clipValue: options.clipValue ?? 'none',
    broadcast: options.broadcast ?? true,
  };
  return Object.entries(facts).map(([name, value]) => [name, String(value)]);
}
