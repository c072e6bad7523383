import { type AllreduceAlgorithm, SealringError } from '../../backend/index.js';
import { optionCheck } from '../../common/options.js';
import type { GradientOptions } from '../../optimizer/index.js';
import type { FileOptions } from '../checkpoint/run-files.js';
import type { Data } from '../data/dataset.js';
import type { Model } from '../models/api.js';
import { checkInteger } from '../models/checks.js';
import { HYPERPARAMETER_KEYS, type Hyperparameters } from './hyperparameters.js';
import type { Progress } from './progress.js';

export interface TrainOptions
  extends Partial<Omit<Hyperparameters, 'model' | 'data'>>,
    FileOptions,
    Pick<GradientOptions, 'slowLinkAdvice'> {
  /** A built-in name, an ONNX file, or a model, which is then trained in place. */
  model?: string | Model;
  data?: string | Data;
  /** Steps between checkpoints. The default is 100, and every epoch ends with one. */
  checkpointEvery?: number;
  /** Steps between tests, beside the one that ends every epoch. */
  testEvery?: number;
  /** The run stops at the first test that reaches this accuracy, from 0 to 1. */
  targetAccuracy?: number;
  /** Compute threads per rank. The default shares the machine's cores among its ranks. */
  threads?: number;
  algorithm?: AllreduceAlgorithm;
  overlap?: boolean;
  progress?: Progress;
  /**
   * Once it is aborted on any rank, the run writes its checkpoint at the end of the step, and `train` rejects with
   * `TrainingStopped`. In an elastic run it only has the checkpoint written before a rank leaves on notice.
   */
  signal?: AbortSignal;
}

export const TRAIN_OPTIONS = [
  ...HYPERPARAMETER_KEYS,
  ...['checkpoint', 'checkpointKey', 'resume', 'weights', 'export', 'checkpointEvery', 'testEvery', 'targetAccuracy'],
  ...['threads', 'algorithm', 'overlap', 'progress', 'slowLinkAdvice', 'exportWeights', 'log', 'signal'],
] as (keyof TrainOptions)[];

const checkKeys = optionCheck<TrainOptions>('train', TRAIN_OPTIONS, {
  aliases: { lr: 'learningRate', outerLr: 'outerLearningRate' },
});

/** Checks the options that are not hyperparameters. */
export function checkTrainOptions(options: TrainOptions): void {
  checkKeys(options);
  for (const name of ['checkpointEvery', 'testEvery'] as const) checkInteger(name, options[name] ?? 1, 1);
  const { targetAccuracy = 1 } = options;
  if (!(targetAccuracy > 0 && targetAccuracy <= 1)) {
    throw new RangeError(`targetAccuracy must be above 0 and at most 1, such as 0.88; got ${targetAccuracy}`);
  }
}

const OUTPUT_FLAGS = {
  checkpoint: '--checkpoint',
  checkpointKey: '--checkpoint-key',
  export: '--export',
  exportWeights: '--export-weights',
  log: '--log',
} as const;
export type Output = keyof typeof OUTPUT_FLAGS;

export const outputsOf = (options: TrainOptions): Output[] =>
  (Object.keys(OUTPUT_FLAGS) as Output[]).filter((name) => options[name] !== undefined);

/**
 * In an elastic run, any rank may become the first. One that lacks these options would then lose a file, or leave it
 * unsealed.
 */
export function checkCanBeFirst(options: TrainOptions, outputs: readonly Output[]): void {
  const missing = outputs.find((name) => options[name] === undefined);
  if (!missing) return;
  throw new SealringError('ERR_MISMATCH', `every rank needs ${OUTPUT_FLAGS[missing]}, since any may become the first`);
}

/** The options, with a model or a data set that a program made replaced by its name. */
export function withNames(options: TrainOptions): Partial<Hyperparameters> & FileOptions {
  const { model, data } = options;
  return {
    ...options,
    model: typeof model === 'object' ? model.name : model,
    data: typeof data === 'object' ? data.train.source : data,
    loss: typeof model === 'object' ? model.loss : options.loss,
  };
}
