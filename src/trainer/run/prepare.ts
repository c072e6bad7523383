/** Everything before the first step of `train`. A mistake on any rank ends all of them here. */
import { randomUUID } from 'node:crypto';
import { type Communicator, SealringError } from '../../backend/index.js';
import { type SlowLinkState, shardIndices } from '../../optimizer/index.js';
import { checkpointTensors, restoreTensors } from '../checkpoint/checkpoint.js';
import { RunFiles } from '../checkpoint/run-files.js';
import { BEST_PREFIX, checkResumption, type RunState, STATE_VERSION } from '../checkpoint/run-state.js';
import type { Tensor } from '../checkpoint/safetensors.js';
import { isSlowLinkTensor, methodOf, restoreSlowLinkState } from '../checkpoint/slow-link.js';
import { stateDictOf } from '../checkpoint/torch-weights.js';
import { loadWeights } from '../checkpoint/weights.js';
import type { Normalisation } from '../data/batches.js';
import type { Dataset } from '../data/dataset.js';
import { momentsOf, normalisationOf } from '../data/moments.js';
import type { ParameterOptimizer } from '../optim/base.js';
import { counted } from '../task/describe.js';
import { openTask, type Task } from '../task/task.js';
import { bestTensors, inheritedBest, isOutOfPatience, tracksBest } from './best.js';
import {
  completeHyperparameters,
  defaultThreads,
  gradientSettings,
  type Hyperparameters,
  makeOptimizer,
} from './hyperparameters.js';
import { type Ledger, newLedger } from './ledger.js';
import { checkCanBeFirst, checkTrainOptions, outputsOf, type TrainOptions, withNames } from './options.js';
import { Replica } from './replica.js';
import { findOddRank, onRankZero, together } from './together.js';

const CHECKPOINT_EVERY = 100;

/** What a rank keeps for the whole run, whatever happens to its world. */
export interface Run extends Task {
  options: TrainOptions;
  threads: number;
  optimizer: ParameterOptimizer;
  /** The live weights and optimizer state. */
  tensors: Map<string, Tensor>;
  /** Only the first rank needs them, but in an elastic run any may become the first. */
  files: RunFiles | undefined;
}

/** A run in one world. */
export interface Session {
  world: Communicator;
  run: Run;
  replica: Replica;
  ledger: Ledger;
  /** Only in an elastic run. */
  commit?(): Promise<void>;
  /** Frees what the session took of its world. */
  close(): Promise<void>;
}

export async function openRun(
  world: Pick<Communicator, 'localSize'>,
  options: TrainOptions,
  recipe: Hyperparameters,
  files: RunFiles | undefined,
): Promise<Run> {
  const threads = options.threads ?? defaultThreads(world);
  const task = await openTask(recipe, {
    threads,
    model: typeof options.model === 'object' ? options.model : undefined,
    data: typeof options.data === 'object' ? options.data : undefined,
    needsGraph: Boolean(options.checkpoint || options.resume),
  });
  if (options.targetAccuracy !== undefined && task.data.classes === undefined && recipe.loss !== 'bce') {
    throw new RangeError('a regression has no accuracy, so targetAccuracy does not apply');
  }
  const optimizer = makeOptimizer(task.model.parameters, recipe);
  // This throws now, and not after hours of training, if PyTorch would refuse the weights.
  if (options.exportWeights) stateDictOf(task.model);
  const tensors = new Map([
    ...checkpointTensors(task.model, optimizer),
    ...(recipe.keepBest ? bestTensors(task.model) : []),
  ]);
  return { ...task, options, threads, optimizer, tensors, files };
}

/** A collective. With `broadcast`, every rank takes the first rank's weights and optimizer state. */
export async function openSession(
  world: Communicator,
  run: Run,
  ledger: Ledger,
  { broadcast, slowLinkState }: { broadcast: boolean; slowLinkState?: SlowLinkState },
): Promise<Session> {
  const { recipe } = ledger.state;
  const { algorithm, overlap, slowLinkAdvice } = run.options;
  // Statistics travel on a communicator of their own, so that gradients can still leave during the backward pass.
  const syncBatchNorm = recipe.syncBatchNorm && world.size > 1 ? await world.split(0) : undefined;
  const options = {
    ...gradientSettings(recipe),
    algorithm,
    overlap,
    slowLinkAdvice,
    syncBatchNorm,
    broadcast,
    slowLinkState,
  };
  const replica = new Replica(world, run.model, run.optimizer, options);
  return { world, run, replica, ledger, close: async () => syncBatchNorm?.close() };
}

/** Starts or resumes a run on all ranks. `elastic` has the state that an elastic run commits. */
export async function prepare(
  world: Communicator,
  options: TrainOptions,
  elastic?: { slowLinkState: SlowLinkState },
): Promise<Session> {
  const isFirst = world.rank === 0;
  const files = await together(world, () => {
    checkTrainOptions(options);
    return isFirst || elastic
      ? new RunFiles(withNames(options), { reads: isFirst, concurrent: Boolean(elastic) })
      : undefined;
  });
  const saved = (await world.broadcastObject(files?.resumed?.state ?? null)) ?? undefined;
  const recipe = await together(world, () => completeHyperparameters(withNames(options), world.size, saved));
  const run = await together(world, () => openRun(world, options, recipe, files));
  await together(world, () => checkSameRun(world, recipe, run));
  if (recipe.standardize && !recipe.mean) Object.assign(recipe, await standardization(world, run.data.train));
  const taskNotes = await together(world, run.describe);
  const batchNotes = await together(world, () => fitBatchSize(recipe, run.data.train.count, world.size));

  const state: RunState = {
    version: STATE_VERSION,
    recipe,
    size: world.size,
    examples: run.data.train.count,
    position: { epoch: 0, offset: 0, step: 0, ...saved?.position },
    facts: run.facts,
    elasticId: elastic && (saved?.elasticId ?? (await world.broadcastObject(randomUUID()))),
  };
  state.best = inheritedBest(saved, state);
  const fileNotes = await onRankZero(world, () => startFromFiles(run, files as RunFiles, state));
  // The first rank's options decide when to test and to save, so that all ranks make the same calls.
  const plan = await world.broadcastObject({
    notes: [...describe(world, recipe, run), ...taskNotes, ...batchNotes, ...(fileNotes ?? [])],
    outputs: outputsOf(options),
    testEvery: options.testEvery,
    targetAccuracy: options.targetAccuracy,
    checkpointEvery: options.checkpoint === undefined ? undefined : (options.checkpointEvery ?? CHECKPOINT_EVERY),
  });
  if (elastic) await together(world, () => checkCanBeFirst(options, plan.outputs));
  const session = await openSession(world, run, newLedger(state, plan), { broadcast: true, ...elastic });
  if (saved && methodOf(recipe) !== '' && methodOf(saved.recipe) === methodOf(recipe)) {
    await restoreSlowLinkState(world, session.replica, files?.resumed);
  }
  for (const [name, { data }] of run.tensors) if (state.best && isBestTensor(name)) await world.broadcast(data);
  files?.resumed?.tensors.clear();
  if (isFirst) for (const note of plan.notes) options.progress?.note(note);
  return session;
}

/** A collective, in which the ranks share out the reading. */
async function standardization(world: Communicator, train: Dataset): Promise<Normalisation> {
  const own = await together(world, () => momentsOf(train, shardIndices(world, train.count, { remainder: 'keep' })));
  return normalisationOf(await world.allgatherObject(own));
}

const isBestTensor = (name: string): boolean => name.startsWith(BEST_PREFIX);

/** Loads the checkpoint or the pretrained weights, and returns what the user should know. */
function startFromFiles({ model, tensors, options }: Run, files: RunFiles, state: RunState): string[] {
  const { resumed, weights } = files;
  const notes: string[] = [];
  if (resumed) {
    notes.push(...checkResumption(resumed.state, state, resumed.path));
    const keepsBest = state.best && state.recipe.keepBest;
    const isRestored = ([name]: [string, Tensor]): boolean =>
      !isSlowLinkTensor(name) && (Boolean(keepsBest) || !isBestTensor(name));
    restoreTensors(
      new Map([...tensors].filter(isRestored)),
      new Map([...resumed.tensors].filter(isRestored)),
      resumed.path,
    );
    if (isOutOfPatience(state))
      notes.push('the run had stopped for want of a gain, so no step was taken; a higher --patience trains on');
    if (resumed.state.best && !state.best && tracksBest(state.recipe))
      notes.push('the search for the best test starts afresh');
    if (weights) notes.push(`the weights are the checkpoint's, not those of ${weights}`);
  } else if (weights) {
    notes.push(...loadWeights(model, weights, files.key, state.recipe));
  }
  if (options.resume === true && !resumed)
    notes.push(`there is no ${options.checkpoint} yet, so the run starts afresh`);
  const kept = files.nameForOldFile(state);
  if (kept) notes.push(`${options.checkpoint} holds an earlier run, which is not resumed; it will be kept as ${kept}`);
  return notes;
}

/** Each host reads its own copy of the data, and copies drift apart. */
async function checkSameRun(world: Communicator, recipe: Hyperparameters, { facts }: Run): Promise<void> {
  const subjects = {
    'training data': facts.train,
    'test data': facts.test,
    classes: JSON.stringify(facts.classes),
    settings: JSON.stringify({ ...recipe, model: undefined, data: undefined, testData: undefined }),
  };
  for (const [subject, fact] of Object.entries(subjects)) {
    const odd = await findOddRank(world, fact);
    if (!odd) continue;
    const difference = `rank 0 has ${odd.expected}, rank ${odd.rank} has ${odd.value}`;
    throw new SealringError('ERR_MISMATCH', `ranks disagree on the ${subject}: ${difference}`);
  }
}

function fitBatchSize(recipe: Hyperparameters, examples: number, size: number): string[] {
  if (examples < size) throw new RangeError(`${examples} training examples are too few for ${size} ranks`);
  if (recipe.batchSize * size <= examples) return [];
  recipe.batchSize = Math.floor(examples / size);
  return [`there are only ${examples} training examples, so the batch size is ${recipe.batchSize} per rank`];
}

function describe(world: Communicator, recipe: Hyperparameters, { model, data, threads }: Run): string[] {
  const parameters = [...model.parameters.values()].reduce((sum, { length }) => sum + length, 0);
  return [
    `${model.name} (${counted(parameters, 'parameter')}) on ${recipe.data} (${counted(data.train.count, 'example')})`,
    `${counted(world.size, 'rank')} on ${counted(world.info.hosts.length, 'host')}, ` +
      `each with ${counted(threads, 'thread')} and batches of ${recipe.batchSize}`,
  ];
}
