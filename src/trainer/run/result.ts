import type { Cipher } from '../../backend/index.js';
import { checkpointTensors, digestOf } from '../checkpoint/checkpoint.js';
import { sharedTensors } from '../checkpoint/slow-link.js';
import { exportWeights } from '../checkpoint/torch-weights.js';
import { recordPreparation } from '../task/preparation.js';
import { restoreBest } from './best.js';
import { progressOf } from './between-steps.js';
import type { CurvePoint } from './ledger.js';
import { trainToEnd } from './loop.js';
import type { Session } from './prepare.js';
import { findOddRank, onRankZero } from './together.js';

export interface TrainResult {
  model: string;
  /** At the end of the run, as are `hosts`. */
  ranks: number;
  hosts: number;
  /** How often an elastic run went on with other ranks. */
  membershipChanges: number;
  /** The completed ones. */
  epochs: number;
  /** Of the whole run, before a resumption too. */
  steps: number;
  /** What all ranks together have trained on since the run was started or resumed. Lost steps do not count. */
  examples: number;
  /** The names in the order of the model's outputs; null unless each example has one class. */
  classes: readonly string[] | null;
  /** From 0 to 1; null in a regression. Under `keepBest`, this and `testLoss` are those of the best test. */
  testAccuracy: number | null;
  testLoss: number;
  testExamples: number;
  /** Under `keepBest` or `patience`, the step of the best test. */
  bestStep?: number;
  /** The mean over the last epoch's steps; null if none was left to take. */
  trainLoss: number | null;
  /** Every test since the run was started or resumed. */
  curve: CurvePoint[];
  /** The training time of the first test that reached `targetAccuracy`; null if none did. */
  secondsToTarget: number | null;
  /** Of all ranks together, over the training steps. */
  imagesPerSecond: number;
  /** The share of the steps' time for which a rank waited on communication; the mean over ranks. */
  exposedCommunicationFraction: number;
  seconds: number;
  /** The one that carried the largest bucket. */
  algorithm: string;
  cipher: Cipher;
  /** By all ranks that are there at the end. */
  sealedBytes: number;
  /** Whether every rank ended with the same bits in weights, statistics and the optimizer state that ranks share. */
  replicasIdentical: boolean;
  /** The SHA-256 of those bits on this rank. */
  digest: string;
  /** What was guessed or noted before the first step. */
  notes: string[];
}

/** What only the caller of `finishRun` can know. */
export interface Tally {
  /** By `performance.now()`. */
  start: number;
  /** What to add to the world's count of sealed bytes, to get this run's on this rank. */
  sealedBytes: number;
  membershipChanges: number;
}

/** Trains to the end, exports the model, and compares the replicas. */
export async function finishRun(session: Session, tally: Tally): Promise<TrainResult> {
  const { world, run, replica, ledger } = session;
  const { model, options } = run;
  const { recipe, position } = ledger.state;
  const last = await trainToEnd(session);
  const best = recipe.keepBest ? ledger.state.best : undefined;
  const score = best ?? last;
  if (best) {
    restoreBest(run);
    progressOf(session)?.note(`keeping the weights of the best test, after ${best.step} steps`);
  }
  await onRankZero(world, async () => {
    if (options.export) await model.exportOnnx(options.export, await recordPreparation(model, run.data, recipe));
    if (options.exportWeights) exportWeights(model, options.exportWeights);
  });

  // Under local steps, each rank's optimizer has a momentum of its own.
  const digest = digestOf(
    new Map([...(recipe.localSteps ? checkpointTensors(model) : run.tensors), ...sharedTensors(replica)]),
  );
  const replicasIdentical = (await findOddRank(world, digest)) === undefined;
  const totals = Float64Array.of(world.stats().sealedBytes + tally.sealedBytes, ledger.waitedSeconds, ledger.seconds);
  const [sealedBytes, waited, worked] = await world.allreduce(totals, { op: 'sum' });
  await session.close();
  return {
    model: model.name,
    ranks: world.size,
    hosts: world.info.hosts.length,
    membershipChanges: tally.membershipChanges,
    epochs: position.epoch,
    steps: position.step,
    examples: ledger.examples,
    classes: run.facts.classes,
    testAccuracy: score.accuracy,
    testLoss: score.loss,
    testExamples: score.examples,
    ...(ledger.state.best && { bestStep: ledger.state.best.step }),
    trainLoss: ledger.trainLoss,
    curve: ledger.curve,
    secondsToTarget: ledger.secondsToTarget,
    imagesPerSecond: worked && (ledger.examples * world.size) / worked,
    exposedCommunicationFraction: worked && waited / worked,
    seconds: (performance.now() - tally.start) / 1000,
    algorithm: replica.algorithm,
    cipher: world.info.cipher,
    sealedBytes,
    replicasIdentical,
    digest,
    notes: ledger.notes,
  };
}
