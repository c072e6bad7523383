import * as tf from '@tensorflow/tfjs';
import { type Communicator, keepPlace } from '../backend/index.js';
import { optionCheck } from '../common/options.js';
import { checkInteger } from '../optimizer/checks.js';
import { averageMetrics, warmupLearningRate } from '../optimizer/index.js';
import { logOf } from '../optimizer/log.js';
import { type FitCallback, fitCallback } from './fit-callback.js';
import { distributionOf, finishPeriod } from './optimizer.js';
import { learningRateOf, setLearningRate } from './snapshots.js';

/** Replaces each epoch's metrics by their mean over the ranks. Put it before callbacks that read them. */
export function averageMetricsCallback(world: Communicator): FitCallback {
  return fitCallback({
    async onEpochEnd(_epoch, logs = {}) {
      keepPlace(world, 'averageMetricsCallback', () => readTensors(logs));
      Object.assign(logs, await averageMetrics(world, logs));
    },
  });
}

/** Validation metrics arrive as tensors, which the first callback to read them must free. */
function readTensors(logs: tf.Logs): void {
  for (const [name, value] of Object.entries<number | tf.Scalar>(logs)) {
    if (!(value instanceof tf.Tensor)) continue;
    logs[name] = value.dataSync()[0];
    value.dispose();
  }
}

/** With `localSteps`, makes the ranks' variables the same after each epoch. Put it before callbacks that save them. */
export function finishPeriodCallback(optimizer: tf.Optimizer): FitCallback {
  return fitCallback({ onEpochEnd: () => finishPeriod(optimizer) });
}

export interface WarmupOptions {
  /** The batches of this warm-up that are over. The default is all that the optimizer has seen, before a save too. */
  fromStep?: number;
}

const checkWarmupOptions = optionCheck<WarmupOptions>('warmupCallback', ['fromStep']);

/**
 * Raises the optimizer's learning rate to `world.size` times its first value over the first `steps` batches.
 * With an optimizer that has taken steps, as a reloaded one has, it goes on where it was.
 */
export function warmupCallback(
  world: Communicator,
  optimizer: tf.Optimizer,
  steps: number,
  options: WarmupOptions = {},
): FitCallback {
  checkWarmupOptions(options);
  checkInteger(options.fromStep ?? 0, 'fromStep', 0);
  const factorAt = warmupLearningRate(world, 1, steps);
  let rateAt = warmupLearningRate(world, learningRateOf(optimizer), steps);
  let step: number | undefined;
  return fitCallback({
    onBatchBegin() {
      // The optimizer is read as late as this, because its state may be broadcast after the callback is made.
      if (step === undefined) {
        step = options.fromStep ?? batchesSeen(world, optimizer);
        rateAt = warmupLearningRate(world, learningRateOf(optimizer) / (step > 0 ? factorAt(step - 1) : 1), steps);
      }
      if (step <= Math.ceil(steps)) setLearningRate(optimizer, rateAt(step++));
    },
  });
}

function batchesSeen(world: Communicator, optimizer: tf.Optimizer): number {
  const batches = optimizer.iterations * (distributionOf(optimizer).reducer?.accumulator.passesPerStep ?? 1);
  if (batches > 0 && world.rank === 0) {
    const guess = `the optimizer has seen ${batches} batches, so the warm-up goes on from there`;
    logOf(world).write('warn', `${guess}; { fromStep: 0 } starts a new one`);
  }
  return batches;
}
