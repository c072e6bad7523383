import type { Communicator } from '../../backend/index.js';
import { usableCoreCount } from '../../common/cores.js';
import { checkGradientOptions, type GradientOptions } from '../../optimizer/index.js';
import type { Augmentation, Normalisation } from '../data/batches.js';
import { DATA_SETTINGS, type DataSettings } from '../data/options.js';
import type { Loss } from '../models/api.js';
import { checkInteger } from '../models/checks.js';
import { MODEL_NAMES } from '../models/index.js';
import { AdamW } from '../optim/adamw.js';
import type { ParameterOptimizer } from '../optim/base.js';
import type { ScheduleName } from '../optim/schedule.js';
import { SGD } from '../optim/sgd.js';

const GRADIENT_KEYS = [
  'clipNorm',
  'compression',
  'compressionRank',
  'localSteps',
  'outerLearningRate',
  'outerMomentum',
] as const;

/** The part of a recipe that goes to `DistributedOptimizer`. A `localSteps` of 0 turns off a resumed run's. */
export type GradientSettings = Pick<GradientOptions, (typeof GRADIENT_KEYS)[number]>;

/** Everything that decides what a run learns. A checkpoint holds it, so a resumed run needs no part of it again. */
export interface Hyperparameters extends Augmentation, Normalisation, DataSettings, GradientSettings {
  /** A built-in name or an ONNX file. */
  model: string;
  /** `fashion-mnist` or a path. */
  data: string;
  loss: Loss;
  freeze?: readonly string[];
  /** Trains an ONNX file's own tensors, even if they are not all of its model's parameters. */
  asStored?: boolean;
  /** Takes `mean` and `std` from the training set, by channel or column. */
  standardize?: boolean;
  /** The run ends with the weights of its best test, and not with the last ones. */
  keepBest?: boolean;
  /** The run stops after this many tests in a row with no gain. */
  patience?: number;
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
  /** Batch normalisation takes its statistics over all ranks' examples. */
  syncBatchNorm?: boolean;
  seed: number;
}

export const HYPERPARAMETER_KEYS = [
  ...['model', 'data', 'loss', 'freeze', 'imageSize', 'maxExamples', 'epochs', 'batchSize', 'optimizer'],
  ...['learningRate', 'momentum', 'nesterov', 'weightDecay', 'schedule', 'warmupEpochs', 'syncBatchNorm'],
  ...['asStored', 'standardize', 'keepBest', 'patience'],
  ...['seed', 'crop', 'flip', 'mean', 'std', ...DATA_SETTINGS, ...GRADIENT_KEYS],
] as (keyof Hyperparameters)[];

/** The batch, over all ranks, for which the default learning rates were chosen. */
const REFERENCE_BATCH = 128;
const SMALLEST_DEFAULT_BATCH = 16;

/** Fills what `given` leaves open from a checkpoint's recipe and world size, else with the defaults. */
export function completeHyperparameters(
  given: Partial<Hyperparameters>,
  size: number,
  saved?: { recipe: Hyperparameters; size: number },
): Hyperparameters {
  if (given.standardize && (given.mean || given.std)) {
    throw new RangeError('standardize works out mean and std itself, so give either it or those');
  }
  const inherited = saved && {
    ...stillApplying(saved.recipe, given),
    batchSize: Math.max(1, Math.round((saved.recipe.batchSize * saved.size) / size)),
  };
  const chosen: Partial<Hyperparameters> = { ...inherited, ...pick(given, HYPERPARAMETER_KEYS) };
  if (chosen.localSteps === 0) chosen.localSteps = undefined;
  const { model = 'resnet8', optimizer = 'sgd' } = chosen;
  const { batchSize = Math.max(SMALLEST_DEFAULT_BATCH, Math.round(REFERENCE_BATCH / size)) } = chosen;
  // A user's own model may have no batch normalisation, without which high rates diverge.
  const sgdRate = (MODEL_NAMES.includes(model) ? 0.2 : 0.05) * Math.min(2, (batchSize * size) / REFERENCE_BATCH);
  const recipe: Hyperparameters = {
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
  checkHyperparameters(recipe);
  return recipe;
}

/** The entries of `source` that have one of `keys` and a value. */
export function pick<T extends object, Key extends keyof T>(source: T, keys: readonly Key[]): Pick<T, Key> {
  return Object.fromEntries(keys.flatMap((key) => (source[key] === undefined ? [] : [[key, source[key]]]))) as Pick<
    T,
    Key
  >;
}

export const gradientSettings = (recipe: Hyperparameters): GradientSettings => pick(recipe, GRADIENT_KEYS);

/** A saved recipe, without the settings of a method that is now turned off. */
function stillApplying(
  saved: Hyperparameters,
  { compression = saved.compression, localSteps, standardize, mean, std }: Partial<Hyperparameters>,
): Hyperparameters {
  return {
    ...saved,
    ...((standardize ? !saved.standardize : standardize === false && saved.standardize) && {
      mean: undefined,
      std: undefined,
    }),
    ...((mean || std) && { standardize: undefined }),
    ...(compression !== 'powersgd' && { compressionRank: undefined }),
    ...(localSteps === 0 && { outerLearningRate: undefined, outerMomentum: undefined }),
  };
}

function checkHyperparameters(recipe: Hyperparameters): void {
  const { optimizer, warmupEpochs = 0, epochs } = recipe;
  for (const key of ['epochs', 'batchSize', 'imageSize', 'maxExamples', 'classes', 'patience'] as const)
    checkInteger(key, recipe[key] ?? 1, 1);
  checkInteger('seed', recipe.seed, 0);
  if (optimizer !== 'sgd' && optimizer !== 'adamw') {
    throw new RangeError(`optimizer must be sgd or adamw, got ${optimizer}`);
  }
  const { divideBy = 1, labels = 'classes' } = recipe;
  if (!(Number.isFinite(divideBy) && divideBy > 0)) throw new RangeError(`divideBy must be above 0, got ${divideBy}`);
  if (labels !== 'classes' && labels !== 'values')
    throw new RangeError(`labels must be classes or values, got ${labels}`);
  for (const key of ['labelColumn', 'ignoreColumns'] as const) {
    const names: unknown = recipe[key] ?? [''];
    if (Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === 'string')) continue;
    throw new TypeError(`${key} must be an array of names of columns`);
  }
  checkGradientOptions(gradientSettings(recipe));
  if (recipe.syncBatchNorm && recipe.localSteps) {
    throw new RangeError('syncBatchNorm and localSteps exclude each other: one needs the network in every step');
  }
  if (recipe.nesterov && optimizer !== 'sgd') throw new RangeError('nesterov belongs to the sgd optimizer');
  if (!(warmupEpochs >= 0 && warmupEpochs <= epochs)) {
    throw new RangeError(`a warm-up of ${warmupEpochs} epochs does not fit in ${epochs}`);
  }
}

export function makeOptimizer(
  parameters: ReadonlyMap<string, Float32Array>,
  recipe: Hyperparameters,
): ParameterOptimizer {
  const { learningRate, momentum, nesterov, weightDecay } = recipe;
  return recipe.optimizer === 'sgd'
    ? new SGD(parameters, { learningRate, momentum, nesterov, weightDecay })
    : new AdamW(parameters, { learningRate, beta1: momentum, weightDecay });
}

/** The cores, shared among this machine's ranks. Emulated hosts are one machine, which only the launcher knows. */
export function defaultThreads(world: Pick<Communicator, 'localSize'>): number {
  const ranks = Number(process.env.SEALRING_MACHINE_RANKS) || world.localSize;
  return Math.max(1, Math.floor(usableCoreCount() / ranks));
}
