/** Checks of what callers hand to a model. */

import { product } from '../arrays.js';
import { LOSSES } from '../autodiff/loss.js';
import type { Dims } from '../onnx/graph.js';
import type { Batch, Labels, Loss, ModelOptions } from './api.js';

export function checkInteger(name: string, value: number, least: number): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw new RangeError(`${name} must be an integer of at least ${least}, not ${String(value)}`);
}

export type Settings = Required<Omit<ModelOptions, 'profile'>> & Pick<ModelOptions, 'profile'>;

export function checkOptions(options: ModelOptions): Settings {
  const { loss = 'cross-entropy', freeze = [], threads = 1, seed = 0, profile } = options;
  if (!Object.hasOwn(LOSSES, loss)) {
    throw new RangeError(`loss must be ${Object.keys(LOSSES).join(' or ')}, not "${String(loss)}"`);
  }
  if (!Array.isArray(freeze) || freeze.some((pattern) => typeof pattern !== 'string')) {
    throw new TypeError('freeze must be an array of parameter names or patterns');
  }
  if (!Number.isSafeInteger(seed)) throw new RangeError(`seed must be an integer, not ${String(seed)}`);
  return { loss, freeze, threads: checkInteger('threads', threads, 1), seed, profile };
}

/** The runtime takes no shared memory. */
export function checkFloats(name: string, array: unknown, length: number): Float32Array {
  if (!(array instanceof Float32Array)) throw new TypeError(`${name} must be a Float32Array`);
  if (array.buffer instanceof SharedArrayBuffer) throw new TypeError(`${name} must not lie in a SharedArrayBuffer`);
  if (array.length !== length) throw new RangeError(`${name} must hold ${length} values, not ${array.length}`);
  return array;
}

export function checkBatch(batch: Batch, wanted: readonly (number | undefined)[] | undefined): Batch {
  if (!Array.isArray(batch?.dims)) throw new TypeError('a batch must be { data, dims }');
  const dims = batch.dims.map((size) => checkInteger("each of a batch's dims", size, 1));
  const fits = (size: number | undefined, axis: number): boolean => size === undefined || size === dims[axis];
  if (wanted && !(wanted.length === dims.length && wanted.every(fits))) {
    const shape = wanted.map((size) => size ?? 'any').join(', ');
    const advice = wanted[0] === undefined ? '' : '; export it with a dynamic batch to allow other batch sizes';
    throw new RangeError(`the model takes [${shape}], but the batch is [${dims.join(', ')}]${advice}`);
  }
  const shared = batch.data instanceof Float32Array && batch.data.buffer instanceof SharedArrayBuffer;
  const data = shared ? batch.data.slice() : batch.data;
  return { data: checkFloats(`the data of a batch of [${dims.join(', ')}]`, data, product(dims)), dims };
}

/** Returns the labels in the type that the loss takes. */
export function checkLabels(labels: Labels, loss: Loss, output: Dims): Labels {
  if (!(labels instanceof Int32Array || (labels instanceof Float32Array && loss === 'mse'))) {
    throw new TypeError(`labels for ${loss} must be ${loss === 'mse' ? 'a Float32Array' : 'an Int32Array'}`);
  }
  const count = product(loss === 'mse' ? output : output.with(1, 1));
  if (labels.length !== count) {
    throw new RangeError(`${loss} on an output of [${output.join(', ')}] needs ${count} labels, not ${labels.length}`);
  }
  if (loss === 'mse') return new Float32Array(labels);
  const bad = labels.findIndex((label) => label < 0 || label >= output[1]);
  if (bad >= 0)
    throw new RangeError(`label ${labels[bad]} of example ${bad} is not among the model's ${output[1]} classes`);
  return labels.slice();
}

export function checkGroups(groups: readonly (readonly string[])[], parameters: ReadonlyMap<string, unknown>): void {
  const seen = new Set<string>();
  for (const group of groups) {
    if (group.length === 0) throw new RangeError('a group of gradients must not be empty');
    for (const name of group) {
      if (!parameters.has(name)) throw new RangeError(`"${name}" in a group of gradients is not a parameter`);
      if (seen.has(name)) throw new RangeError(`"${name}" appears twice in the groups of gradients`);
      seen.add(name);
    }
  }
}
