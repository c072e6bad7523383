/** Everything before the first step of `train`. A mistake on any rank ends all of them here. */
import { createHash } from 'node:crypto';
import { type AllreduceAlgorithm, type Communicator, SealringError } from '../../backend/index.js';
import { bytesOf } from '../arrays.js';
import { checkpointTensors } from '../checkpoint/checkpoint.js';
import { type FileOptions, type Position, RunFiles } from '../checkpoint/run-files.js';
import type { Tensor } from '../checkpoint/safetensors.js';
import type { Data } from '../data/dataset.js';
import type { Model } from '../models/api.js';
import { checkInteger } from '../models/checks.js';
import { openTask, type Task } from '../task/task.js';
import type { Progress } from './progress.js';
import { completeRecipe, defaultThreads, makeOptimizer, type Recipe } from './recipe.js';
import { Replica } from './replica.js';
import { findOddRank, onRankZero, together } from './together.js';

export interface TrainOptions extends Partial<Omit<Recipe, 'model' | 'data'>>, FileOptions {
  /** A built-in name, an ONNX file, or a model, which is then trained in place. */
  model?: string | Model;
  data?: string | Data;
  /** Steps between checkpoints. The default is 100, and every epoch ends with one. */
  checkpointEvery?: number;
  /** Compute threads per rank. The default shares the machine's cores among its ranks. */
  threads?: number;
  algorithm?: AllreduceAlgorithm;
  overlap?: boolean;
  progress?: Progress;
}

export interface Run extends Task {
  recipe: Recipe;
  replica: Replica;
  /** The live weights and optimizer state. */
  tensors: Map<string, Tensor>;
  position: Position;
  checkpointEvery: number;
  /** These two are on rank 0 only. */
  files: RunFiles | undefined;
  progress: Progress | undefined;
}

export async function prepare(world: Communicator, options: TrainOptions): Promise<Run> {
  const progress = world.rank === 0 ? options.progress : undefined;
  const checkpointEvery = checkInteger('checkpointEvery', options.checkpointEvery ?? 100, 1);
  const files = await onRankZero(world, () => new RunFiles(options));
  const saved = (await world.broadcastObject(files?.resumed?.state ?? null)) ?? undefined;

  const model = typeof options.model === 'object' ? options.model : undefined;
  const data = typeof options.data === 'object' ? options.data : undefined;
  const named = {
    model: model?.name ?? (options.model as string | undefined),
    data: data?.train.source ?? (options.data as string | undefined),
    loss: model?.loss ?? options.loss,
  };
  const recipe = await together(world, () => completeRecipe({ ...options, ...named }, world.size, saved));
  const threads = options.threads ?? defaultThreads(world);
  const task = await together(world, () => openTask(recipe, threads, { model, data }));
  await together(world, () => checkSameRun(world, recipe, task.data));
  for (const note of task.data.notes ?? []) progress?.note(note);
  await together(world, () => fitBatchSize(recipe, task.data.train.count, world.size, progress));

  const optimizer = await together(world, () => makeOptimizer(task.model.parameters, recipe));
  const tensors = checkpointTensors(task.model, optimizer);
  await onRankZero(world, () => files?.restore(tensors, task.data.train.count));
  const { clipNorm, compression } = recipe;
  const { algorithm, overlap } = options;
  const replica = new Replica(world, task.model, optimizer, { clipNorm, compression, algorithm, overlap });

  const position = saved?.position ?? { epoch: 0, offset: 0, step: 0 };
  progress?.note(describe(world, recipe, task, threads));
  if (files?.resumed) progress?.note(`resuming from ${files.resumed.path} after ${position.step} steps`);
  else if (files?.replaces) progress?.note(`starting afresh: ${files.replaces} will be replaced, not resumed`);
  return { ...task, recipe, replica, tensors, position, checkpointEvery, files, progress };
}

/** Each host reads its own copy of the data, and copies drift apart. */
async function checkSameRun(world: Communicator, recipe: Recipe, { train, test }: Data): Promise<void> {
  const labels = createHash('sha256').update(bytesOf(train.labels)).update(bytesOf(test.labels)).digest('hex');
  const facts = {
    data: `${train.count} + ${test.count} examples of shape [${train.shape}] whose labels hash to ${labels.slice(0, 8)}`,
    settings: JSON.stringify({ ...recipe, model: undefined, data: undefined }),
  };
  for (const [subject, fact] of Object.entries(facts)) {
    const odd = await findOddRank(world, fact);
    if (!odd) continue;
    const difference = `rank 0 has ${odd.expected}, rank ${odd.rank} has ${odd.value}`;
    throw new SealringError('ERR_MISMATCH', `ranks disagree on the ${subject}: ${difference}`);
  }
}

function fitBatchSize(recipe: Recipe, examples: number, size: number, progress: Progress | undefined): void {
  if (examples < size) throw new RangeError(`${examples} training examples are too few for ${size} ranks`);
  if (recipe.batchSize * size <= examples) return;
  recipe.batchSize = Math.floor(examples / size);
  progress?.note(`there are only ${examples} training examples, so the batch size is ${recipe.batchSize} per rank`);
}

function describe(world: Communicator, recipe: Recipe, { model, data }: Task, threads: number): string {
  const counted = (count: number, noun: string): string =>
    `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
  const parameters = [...model.parameters.values()].reduce((sum, { length }) => sum + length, 0);
  return (
    `${model.name} (${counted(parameters, 'parameter')}) on ${recipe.data} (${counted(data.train.count, 'example')})\n` +
    `${counted(world.size, 'rank')} on ${counted(world.info.hosts.length, 'host')}, ` +
    `each with ${counted(threads, 'thread')} and batches of ${recipe.batchSize}`
  );
}
