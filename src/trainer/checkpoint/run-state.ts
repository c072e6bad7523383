/** What a checkpoint of `train` holds beside its tensors, and whether a run may go on from one. */
import { listed } from '../data/names.js';
import { badFile } from '../files.js';
import type { Hyperparameters } from '../run/hyperparameters.js';
import type { Evaluation } from '../task/evaluate.js';
import type { Facts } from '../task/facts.js';

export const STATE_VERSION = 3;
/** Stands before the names of the best test's weights among a checkpoint's tensors. */
export const BEST_PREFIX = 'sealring.best.';

export interface Position {
  /** Completed epochs. */
  epoch: number;
  /** The examples of the next epoch that all ranks together have used. */
  offset: number;
  /** Completed steps of the whole run. */
  step: number;
}

export interface RunState {
  /** Version 1 has neither this nor `facts`. */
  version?: number;
  recipe: Hyperparameters;
  /** The world size that `recipe.batchSize` is for. An elastic run keeps their product as its size changes. */
  size: number;
  /** The size of the training set, without which `position` means nothing. */
  examples: number;
  position: Position;
  facts?: Facts;
  /** Lets the hosts of an elastic run tell its checkpoints from those of other runs. */
  elasticId?: string;
  /** Under `keepBest` or `patience`: the best test so far, and how many have come after it. */
  best?: Evaluation & { step: number; testsSince: number };
}

/** Checks a checkpoint's state, and gives an older one the rules for data and models that it was trained with. */
export function readRunState(state: RunState | null, path: string): RunState {
  if (!state?.recipe || !state.position) {
    throw badFile(path, 'was not written by train, so it holds no run to resume; --weights takes its weights alone');
  }
  const { version = 1 } = state;
  if (version > STATE_VERSION)
    throw badFile(path, `holds a run of version ${version}, but this Sealring reads up to ${STATE_VERSION}`);
  const rules = { ...(version <= 1 && { version1Rules: true }), ...(version <= 2 && { version2Rules: true }) };
  return { ...state, recipe: { ...state.recipe, ...rules } };
}

function differences(saved: RunState, now: RunState): Partial<Record<keyof Facts, string>> {
  const { facts: old } = saved;
  const facts = now.facts as Facts;
  if (!old) {
    return saved.examples === now.examples
      ? {}
      : { train: `the training data had ${saved.examples} examples, and has ${now.examples}` };
  }
  const names = ({ classes }: Facts): string => (classes ? listed(classes) : 'none');
  return {
    ...(old.train !== facts.train && { train: `the training data was ${old.train}, and is ${facts.train}` }),
    ...(old.test !== facts.test && { test: `the test data was ${old.test}, and is ${facts.test}` }),
    ...(JSON.stringify(old.classes) !== JSON.stringify(facts.classes) && {
      classes: `the classes were ${names(old)}, and are ${names(facts)}`,
    }),
    ...(old.graph &&
      facts.graph &&
      old.graph !== facts.graph && { graph: `the graph of ${now.recipe.model} is not the one that was trained` }),
  };
}

/** Throws if the run cannot go on with this data and model. Otherwise returns what the user should know. */
export function checkResumption(saved: RunState, now: RunState, path: string): string[] {
  const { test, ...others } = differences(saved, now);
  const changes = Object.values(others);
  const startFromIt = 'to train anew from its weights, give it to --weights in place of --resume';
  const isFinished = saved.position.epoch >= now.recipe.epochs;
  if (isFinished && changes.length > 0) {
    throw badFile(
      path,
      `holds a finished run, so no step was taken, and this one differs: ${changes.join('; ')}; ${startFromIt}`,
    );
  }
  if (others.classes) throw badFile(path, `is of another task: ${others.classes}; ${startFromIt}`);
  if (others.train && saved.position.offset > 0) {
    throw badFile(path, `stopped inside an epoch of ${saved.examples} examples, but ${others.train}; ${startFromIt}`);
  }
  const settings = (Object.keys({ ...saved.recipe, ...now.recipe }) as (keyof Hyperparameters)[])
    .filter((key) => String(saved.recipe[key]) !== String(now.recipe[key]))
    .map((key) => `${key} was ${saved.recipe[key] ?? 'not set'}, and is ${now.recipe[key] ?? 'not set'}`);
  const all = [...changes, ...(test ? [test] : []), ...settings];
  return [
    `resuming from ${path} after ${saved.position.step} steps`,
    ...(all.length > 0 ? [`this run differs from the checkpoint's: ${all.join('; ')}`] : []),
    ...(isFinished ? ['the run had finished, so no step was taken; a higher --epochs trains on'] : []),
  ];
}
