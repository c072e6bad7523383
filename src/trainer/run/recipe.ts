import { availableParallelism } from 'node:os';
import type { Communicator, Compression } from '../../backend/index.js';
import type { Augmentation, Normalisation } from '../data/batches.js';
import type { Loss } from '../models/api.js';
import { checkInteger } from '../models/checks.js';
import { MODEL_NAMES } from '../models/index.js';
import { AdamW } from '../optim/adamw.js';
import type { ParameterOptimizer } from '../optim/base.js';
import type { ScheduleName } from '../optim/schedule.js';
import { SGD } from '../optim/sgd.js';

/** Everything that decides what a run learns. A checkpoint holds it, so a resumed run needs no part of it again. */
export interface Recipe extends Augmentation, Normalisation {
  /** A built-in name or an ONNX file. */
  model: string;
  /** `fashion-mnist` or a path. */
  data: string;
  loss: Loss;
  freeze?: readonly string[];
  /** The side to which a folder's images are scaled. */
  imageSize?: number;
  /** Trains on only this many examples, the same ones in every epoch. */
  maxExamples?: number;
  epochs: number;
  /** Per rank. */
  batchSize: number;
  optimizer: 'sgd' | 'adamw';
  /** The schedule's peak. */
  learningRate: number;
  momentum: number;
  nesterov: boolean;
  weightDecay: number;
  schedule: ScheduleName;
  warmupEpochs?: number;
  clipNorm?: number;
  compression?: Compression;
  seed: number;
}

const RECIPE_KEYS = [
  ...['model', 'data', 'loss', 'freeze', 'imageSize', 'maxExamples', 'epochs', 'batchSize', 'optimizer'],
  ...['learningRate', 'momentum', 'nesterov', 'weightDecay', 'schedule', 'warmupEpochs', 'clipNorm', 'compression'],
  ...['seed', 'crop', 'flip', 'mean', 'std'],
] as (keyof Recipe)[];

/** The batch, over all ranks, for which the default learning rates were chosen. */
const REFERENCE_BATCH = 128;
const SMALLEST_DEFAULT_BATCH = 16;

/** Fills what `given` leaves open from a checkpoint's recipe and world size, else with the defaults. */
export function completeRecipe(given: Partial<Recipe>, size: number, saved?: { recipe: Recipe; size: number }): Recipe {
  const stated = RECIPE_KEYS.filter((key) => given[key] !== undefined).map((key) => [key, given[key]]);
  const inherited = saved && {
    ...saved.recipe,
    batchSize: Math.max(1, Math.round((saved.recipe.batchSize * saved.size) / size)),
  };
  const chosen: Partial<Recipe> = { ...inherited, ...Object.fromEntries(stated) };
  const { model = 'resnet8', optimizer = 'sgd' } = chosen;
  const { batchSize = Math.max(SMALLEST_DEFAULT_BATCH, Math.round(REFERENCE_BATCH / size)) } = chosen;
  // A user's own model may have no batch normalisation, without which high rates diverge.
  const sgdRate = (MODEL_NAMES.includes(model) ? 0.2 : 0.05) * Math.min(2, (batchSize * size) / REFERENCE_BATCH);
  const recipe: Recipe = {
    model,
    data: 'fashion-mnist',
    loss: 'cross-entropy',
    epochs: 1,
    batchSize,
    optimizer,
    learningRate: optimizer === 'sgd' ? sgdRate : 0.003,
    momentum: 0.9,
    nesterov: false,
    weightDecay: optimizer === 'sgd' ? 5e-4 : 0.01,
    schedule: 'one-cycle',
    seed: 0,
    ...chosen,
  };
  checkRecipe(recipe);
  return recipe;
}

function checkRecipe(recipe: Recipe): void {
  const { optimizer, warmupEpochs = 0, epochs } = recipe;
  for (const key of ['epochs', 'batchSize', 'imageSize', 'maxExamples'] as const)
    checkInteger(key, recipe[key] ?? 1, 1);
  checkInteger('seed', recipe.seed, 0);
  if (optimizer !== 'sgd' && optimizer !== 'adamw') {
    throw new RangeError(`optimizer must be sgd or adamw, got ${optimizer}`);
  }
  if (recipe.nesterov && optimizer !== 'sgd') throw new RangeError('nesterov belongs to the sgd optimizer');
  if (!(warmupEpochs >= 0 && warmupEpochs <= epochs)) {
    throw new RangeError(`a warm-up of ${warmupEpochs} epochs does not fit in ${epochs}`);
  }
}

export function makeOptimizer(parameters: ReadonlyMap<string, Float32Array>, recipe: Recipe): ParameterOptimizer {
  const { learningRate, momentum, nesterov, weightDecay } = recipe;
  return recipe.optimizer === 'sgd'
    ? new SGD(parameters, { learningRate, momentum, nesterov, weightDecay })
    : new AdamW(parameters, { learningRate, beta1: momentum, weightDecay });
}

/** The cores, shared among this machine's ranks. Emulated hosts are one machine, which only the launcher knows. */
export function defaultThreads(world: Pick<Communicator, 'localSize'>): number {
  const ranks = Number(process.env.SEALRING_MACHINE_RANKS) || world.localSize;
  return Math.max(1, Math.floor(availableParallelism() / ranks));
}
