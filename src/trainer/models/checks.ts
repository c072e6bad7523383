/** Checks of what callers hand to a model. */

import { Log } from '../../common/log.js';
import { optionCheck } from '../../common/options.js';
import { LOSSES } from '../autodiff/loss.js';
import type { BackwardOptions, BuildOptions, ModelOptions, TransformerOptions } from './api.js';

const MODEL_OPTIONS = ['loss', 'freeze', 'threads', 'seed', 'profile', 'classAxis', 'onNote'] as const;
export const checkLoadKeys = optionCheck<ModelOptions>('loadModel', [...MODEL_OPTIONS, 'asStored']);
export const checkBuildKeys = optionCheck<BuildOptions>('buildModel', [...MODEL_OPTIONS, 'classes', 'channels'], {
  aliases: { num_classes: 'classes' },
});
const TRANSFORMER_SIZES = ['vocabulary', 'context', 'width', 'heads', 'layers'] as const;
export const checkTransformerKeys = optionCheck<TransformerOptions>('buildTransformer', [
  ...MODEL_OPTIONS,
  ...TRANSFORMER_SIZES,
]);
export const checkBackwardKeys = optionCheck<BackwardOptions>('backward', ['step', 'rank', 'weight', 'syncBatchNorm']);

function printNote(note: string): void {
  const level = process.env.SEALRING_LOG_LEVEL?.trim().toLowerCase();
  new Log(level === 'error' || level === 'silent' ? level : 'warn').write('warn', note);
}

export function checkInteger(name: string, value: number, least: number): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw new RangeError(`${name} must be an integer of at least ${least}, not ${String(value)}`);
}

export type Settings = Required<Omit<ModelOptions, 'profile' | 'classAxis' | 'asStored'>> &
  Pick<ModelOptions, 'profile' | 'classAxis'>;

export function checkOptions(options: ModelOptions): Settings {
  const {
    loss = 'cross-entropy',
    freeze = [],
    threads = 1,
    seed = 0,
    profile,
    classAxis,
    onNote = printNote,
  } = options;
  if (!Object.hasOwn(LOSSES, loss)) {
    throw new RangeError(`loss must be one of ${Object.keys(LOSSES).join(', ')}, not "${String(loss)}"`);
  }
  if (!Array.isArray(freeze) || freeze.some((pattern) => typeof pattern !== 'string')) {
    throw new TypeError('freeze must be an array of parameter names or patterns');
  }
  if (!Number.isSafeInteger(seed)) throw new RangeError(`seed must be an integer, not ${String(seed)}`);
  if (classAxis !== undefined && classAxis !== 1 && classAxis !== -1) {
    throw new RangeError(`classAxis must be 1 or -1, not ${String(classAxis)}`);
  }
  if (typeof onNote !== 'function') throw new TypeError('onNote must be a function');
  return { loss, freeze, threads: checkInteger('threads', threads, 1), seed, profile, classAxis, onNote };
}

/** The runtime takes no shared memory. */
export function checkFloats(name: string, array: unknown, length: number): Float32Array {
  if (!(array instanceof Float32Array)) throw new TypeError(`${name} must be a Float32Array`);
  if (array.buffer instanceof SharedArrayBuffer) throw new TypeError(`${name} must not lie in a SharedArrayBuffer`);
  if (array.length !== length) throw new RangeError(`${name} must hold ${length} values, not ${array.length}`);
  return array;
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
