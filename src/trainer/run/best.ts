/** The best test of a run, for `keepBest` and `patience`, and the copy of the weights that it was made with. */
import { bytesOf } from '../arrays.js';
import { checkpointTensors } from '../checkpoint/checkpoint.js';
import { BEST_PREFIX, type RunState } from '../checkpoint/run-state.js';
import type { Tensor } from '../checkpoint/safetensors.js';
import type { Model } from '../models/api.js';
import type { Evaluation } from '../task/evaluate.js';
import type { Hyperparameters } from './hyperparameters.js';

interface Weights {
  model: Model;
  /** Those of the run, among which the copies are. */
  tensors: ReadonlyMap<string, Tensor>;
}

export const tracksBest = ({ keepBest, patience }: Hyperparameters): boolean =>
  keepBest === true || patience !== undefined;

/** Room for the best weights. As tensors of the run, they are in every checkpoint and every elastic commit. */
export function bestTensors(model: Model): [string, Tensor][] {
  return [...checkpointTensors(model)].map(([name, { data, shape }]) => [
    BEST_PREFIX + name,
    { data: data.slice(), shape },
  ]);
}

/** The bytes of each of the model's tensors, and of its copy. There are none without `keepBest`. */
function pairs({ model, tensors }: Weights): [live: Buffer, best: Buffer][] {
  return [...checkpointTensors(model)].flatMap(([name, { data }]): [Buffer, Buffer][] => {
    const best = tensors.get(BEST_PREFIX + name);
    return best ? [[bytesOf(data), bytesOf(best.data)]] : [];
  });
}

/** A gain is a higher accuracy, or in a regression a lower loss. */
function isGain(test: Evaluation, best: Evaluation | undefined): boolean {
  if (!Number.isFinite(test.loss)) return false;
  return !best || (test.accuracy === null ? test.loss < best.loss : test.accuracy > (best.accuracy ?? 0));
}

export function judgeTest(weights: Weights, state: RunState, test: Evaluation): void {
  if (isGain(test, state.best)) {
    state.best = { ...test, step: state.position.step, testsSince: 0 };
    for (const [live, best] of pairs(weights)) best.set(live);
  } else if (state.best) state.best.testsSince++;
}

export const isOutOfPatience = ({ best, recipe }: RunState): boolean =>
  (best?.testsSince ?? 0) >= (recipe.patience ?? Infinity);

export function restoreBest(weights: Weights): void {
  for (const [live, best] of pairs(weights)) live.set(best);
}

/** The checkpoint's best test, unless its weights were not kept, or it was a test of other examples. */
export function inheritedBest(saved: RunState | undefined, { recipe, facts }: RunState): RunState['best'] {
  const hasWeights = !recipe.keepBest || saved?.recipe.keepBest;
  return tracksBest(recipe) && hasWeights && saved?.facts?.test === facts?.test ? saved?.best : undefined;
}
