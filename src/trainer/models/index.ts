/** The ways to get a model. */

import { type Reading, readModel } from '../onnx/read.js';
import type { BuildOptions, Model, ModelOptions, TransformerOptions } from './api.js';
import { checkBuildKeys, checkInteger, checkLoadKeys, checkOptions, checkTransformerKeys } from './checks.js';
import { GraphModel } from './graph-model.js';
import { RESNETS, resnetGraph } from './resnet.js';
import { transformerGraph } from './transformer.js';

export const MODEL_NAMES: readonly string[] = [...RESNETS.keys()];

/** A built-in model with fresh weights, which depend only on the seed. */
export async function buildModel(name: string, options: BuildOptions = {}): Promise<Model> {
  const design = RESNETS.get(name);
  if (design === undefined)
    throw new RangeError(`unknown model "${String(name)}"; choose from ${MODEL_NAMES.join(', ')}`);
  checkBuildKeys(options);
  const settings = checkOptions(options);
  const channels = checkInteger('channels', options.channels ?? 3, 1);
  const classes = checkInteger('classes', options.classes ?? (design.small ? 10 : 1000), 1);
  return new GraphModel(name, resnetGraph(design, channels, classes, settings.seed), settings);
}

/** A small GPT with fresh weights. It takes token ids `[batch, length]`, and gives logits for the token after each. */
export async function buildTransformer(options: TransformerOptions): Promise<Model> {
  checkTransformerKeys(options);
  const { vocabulary, context = 128, width = 64, heads = 4, layers = 2, classAxis = -1 } = options;
  const size = { vocabulary, context, width, heads, layers };
  for (const [name, value] of Object.entries(size)) checkInteger(name, value, 1);
  if (width % heads !== 0) throw new RangeError(`width must be a multiple of the ${heads} heads, not ${width}`);
  const settings = checkOptions({ ...options, classAxis });
  return new GraphModel('transformer', transformerGraph(size, settings.seed), settings);
}

/** A model from an ONNX file. Rejects at once if an operator that a gradient must pass has no rule. */
export async function loadModel(path: string, options: ModelOptions = {}): Promise<Model> {
  if (typeof path !== 'string') throw new TypeError('the path of an ONNX file must be a string');
  checkLoadKeys(options);
  return openModel(path, options, { asStored: options.asStored });
}

/** `loadModel`, for a run that may have begun under older rules. */
export async function openModel(path: string, options: ModelOptions, reading: Reading): Promise<Model> {
  const settings = checkOptions(options);
  const notes: string[] = [];
  const model = new GraphModel(path, await readModel(path, notes, reading), settings, notes);
  for (const note of model.notes) settings.onNote(note);
  return model;
}
