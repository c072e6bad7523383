import type { Cipher, Communicator } from '../../backend/index.js';
import { digestOf } from '../checkpoint/checkpoint.js';
import { batches, epochIndices } from '../data/batches.js';
import { schedule } from '../optim/schedule.js';
import { type Evaluation, evaluate } from '../task/evaluate.js';
import { prepare, type Run, type TrainOptions } from './prepare.js';
import { findOddRank, onRankZero } from './together.js';

export interface TrainResult {
  model: string;
  ranks: number;
  hosts: number;
  epochs: number;
  /** Of the whole run, before a resumption too. */
  steps: number;
  /** From 0 to 1; null where the labels are not classes. */
  testAccuracy: number | null;
  testLoss: number;
  testExamples: number;
  /** The mean over the last epoch's steps; null if none was left to take. */
  trainLoss: number | null;
  /** Of all ranks together, over the training steps. */
  imagesPerSecond: number;
  /** The share of the steps' time for which a rank waited on communication; the mean over ranks. */
  exposedCommunicationFraction: number;
  seconds: number;
  /** The one that carried the largest bucket. */
  algorithm: string;
  cipher: Cipher;
  /** By all ranks together. */
  sealedBytes: number;
  /** Whether every rank ended with the same bits in weights, statistics and optimizer state. */
  replicasIdentical: boolean;
  /** The SHA-256 of those bits on this rank. */
  digest: string;
}

/** What this process has trained, and for how long. */
interface Effort {
  examples: number;
  seconds: number;
}

/** Trains a model on all ranks of `world`. Every rank calls this with the same options. */
export async function train(world: Communicator, options: TrainOptions = {}): Promise<TrainResult> {
  const start = performance.now();
  const sealedBefore = world.stats().sealedBytes;
  const run = await prepare(world, options);
  const { model, recipe, position, replica } = run;
  try {
    const effort: Effort = { examples: 0, seconds: 0 };
    const test = (): Promise<Evaluation> => evaluate(world, model, run.data.test, { ...recipe, adapt: run.adapt });
    let trainLoss: number | null = null;
    let score: Evaluation | undefined;
    while (position.epoch < recipe.epochs) {
      trainLoss = await trainEpoch(world, run, effort, options.checkpoint !== undefined);
      score = await test();
      const accuracy = score.accuracy === null ? '' : `  test accuracy ${(100 * score.accuracy).toFixed(2)} %`;
      run.progress?.note(`epoch ${position.epoch}/${recipe.epochs}  test loss ${score.loss.toFixed(4)}${accuracy}`);
    }
    score ??= await test();
    await onRankZero(world, () => (options.export ? model.exportOnnx(options.export) : undefined));

    const digest = digestOf(run.tensors);
    const replicasIdentical = (await findOddRank(world, digest)) === undefined;
    const totals = Float64Array.of(world.stats().sealedBytes - sealedBefore, replica.waitedSeconds, effort.seconds);
    const [sealedBytes, waited, worked] = await world.allreduce(totals, { op: 'sum' });
    return {
      model: model.name,
      ranks: world.size,
      hosts: world.info.hosts.length,
      epochs: position.epoch,
      steps: position.step,
      testAccuracy: score.accuracy,
      testLoss: score.loss,
      testExamples: score.examples,
      trainLoss,
      imagesPerSecond: worked && (effort.examples * world.size) / worked,
      exposedCommunicationFraction: worked && waited / worked,
      seconds: (performance.now() - start) / 1000,
      algorithm: replica.algorithm,
      cipher: world.info.cipher,
      sealedBytes,
      replicasIdentical,
      digest,
    };
  } finally {
    if (model !== options.model) await model.dispose();
  }
}

/** Trains to the end of the present epoch, and returns the mean loss. */
async function trainEpoch(world: Communicator, run: Run, effort: Effort, saves: boolean): Promise<number | null> {
  const { recipe, position, replica, files } = run;
  const { count } = run.data.train;
  const { epochs, warmupEpochs } = recipe;
  const { rank, size } = world;
  const rateAt = schedule(recipe.schedule, {
    peak: recipe.learningRate,
    warmup: warmupEpochs && warmupEpochs / epochs,
  });
  const save = (): Promise<unknown> =>
    onRankZero(world, () => files?.save(run.tensors, { recipe, size, examples: count, position }));
  const stride = recipe.batchSize * size;
  const remaining = epochIndices(count, { ...recipe, ...position, rank, size });
  const steps = remaining.length + Math.floor(position.offset / stride);

  let lossSum = 0;
  let stepStart = performance.now();
  for await (const next of batches(run.data.train, remaining, { ...recipe, epoch: position.epoch })) {
    const { batch, labels } = run.adapt(next);
    const learningRate = rateAt((position.epoch + position.offset / count) / epochs);
    replica.optimizer.learningRate = learningRate;
    const loss = await replica.step(batch, labels, position.step);
    if (!Number.isFinite(loss)) {
      await onRankZero(world, () =>
        Promise.reject(files?.diverged(`the loss is ${loss}, which is not finite,`, position)),
      );
    }
    position.step++;
    position.offset += stride;
    lossSum += loss;
    effort.examples += stride;
    effort.seconds += (performance.now() - stepStart) / 1000;

    const imagesPerSecond = effort.examples / effort.seconds;
    const secondsLeft = ((epochs - position.epoch) * count - position.offset) / imagesPerSecond;
    const step = Math.floor(position.offset / stride);
    run.progress?.step({
      epoch: position.epoch + 1,
      epochs,
      step,
      steps,
      loss,
      learningRate,
      imagesPerSecond,
      secondsLeft,
    });
    if (saves && step < steps && position.step % run.checkpointEvery === 0) await save();
    stepStart = performance.now();
  }
  position.epoch++;
  position.offset = 0;
  await save();
  return remaining.length > 0 ? lossSum / remaining.length : null;
}
