/** Opens a recipe's model and data, and fits them to each other. */
import { existsSync } from 'node:fs';
import { SealringError } from '../../backend/index.js';
import { permutation, seededRandom } from '../../optimizer/index.js';
import { product } from '../arrays.js';
import { checkBatchOptions, type LabelledBatch } from '../data/batches.js';
import { checkLabels, type Data, subset } from '../data/dataset.js';
import { loadData } from '../data/load.js';
import { badFile } from '../files.js';
import type { Model } from '../models/api.js';
import { buildModel, loadModel, MODEL_NAMES } from '../models/index.js';
import { RESNETS } from '../models/resnet.js';
import type { Recipe } from '../run/recipe.js';

export interface Task {
  model: Model;
  data: Data;
  /** Gives a batch the shape and the kind of labels that the model takes. */
  adapt(batch: LabelledBatch): LabelledBatch;
}

/** The side of the images that a model was designed for. */
export function defaultImageSize(model: string): number {
  return RESNETS.get(model)?.small ? 32 : 224;
}

export async function openTask(recipe: Recipe, threads: number, given: { model?: Model; data?: Data }): Promise<Task> {
  const { loss, freeze, seed } = recipe;
  const isBuiltIn = MODEL_NAMES.includes(recipe.model);
  if (!given.model && !isBuiltIn && !existsSync(recipe.model)) {
    throw badFile(recipe.model, `no such file; the model is an ONNX file or one of ${MODEL_NAMES.join(', ')}`);
  }
  const options = { loss, freeze, seed, threads };
  const loaded = given.model ?? (isBuiltIn ? undefined : await loadModel(recipe.model, options));
  const side = defaultImageSize(recipe.model);
  const [channels = 3, height = side, width = side] = loaded?.inputShape.length === 3 ? loaded.inputShape : [];
  const imageShape = [channels, recipe.imageSize ?? height, recipe.imageSize ?? width] as const;
  const data = limit(given.data ?? (await loadData(recipe.data, { imageShape, loss })), recipe.maxExamples);

  const { shape, labels, count } = data.train;
  checkBatchOptions(shape, recipe);
  if (!loaded && shape.length !== 3) {
    throw badFile(recipe.data, `${recipe.model} takes images, but the examples have shape [${shape}]`);
  }
  const outputs = data.classes ?? labels.length / count;
  const model = loaded ?? (await buildModel(recipe.model, { ...options, channels: shape[0], classes: outputs }));
  const classes = data.classes && (model.classes ?? data.classes);
  if (classes) for (const set of [data.train, data.test]) checkLabels(set, classes, model.name);
  const inputShape = fitShape(shape, model, recipe.data);
  return {
    model,
    data,
    adapt: ({ batch, labels }) => ({
      batch: { data: batch.data, dims: [batch.dims[0], ...inputShape] },
      labels: classes && model.loss === 'mse' ? oneHot(labels, classes) : labels,
    }),
  };
}

/** Files are often sorted by class, so the examples kept are a fixed random choice. */
function limit(data: Data, maxExamples = Infinity): Data {
  const { count } = data.train;
  if (count <= maxExamples) return data;
  return { ...data, train: subset(data.train, permutation(count, seededRandom(count)).subarray(0, maxExamples)) };
}

/** The model's shape for an example. Images may be flattened, and flat examples folded, but nothing is reordered. */
function fitShape(shape: readonly number[], { inputShape, name }: Model, source: string): readonly number[] {
  const sameRank = inputShape.length === shape.length;
  if (inputShape.length === 0 || (sameRank && inputShape.every((size, i) => (size ?? shape[i]) === shape[i]))) {
    return shape;
  }
  const length = product(shape);
  const wanted = inputShape.map((size) => size ?? length);
  const squeezed = (sizes: readonly number[]): string => sizes.filter((size) => size !== 1).join();
  const keepsOrder = wanted.length === 1 || shape.length === 1 || squeezed(wanted) === squeezed(shape);
  if (keepsOrder && product(wanted) === length) return wanted;
  const takes = inputShape.map((size) => size ?? 'any');
  throw new SealringError('ERR_INPUT', `${name} takes examples of shape [${takes}], but ${source} has [${shape}]`);
}

function oneHot(labels: ArrayLike<number>, classes: number): Float32Array {
  const targets = new Float32Array(labels.length * classes);
  for (let i = 0; i < labels.length; i++) targets[i * classes + labels[i]] = 1;
  return targets;
}
