import type * as tf from '@tensorflow/tfjs';
import type { Communicator } from '../backend/index.js';
import { averageMetrics, warmupLearningRate } from '../optimizer/index.js';

/** Replaces each epoch's metrics by their mean over the ranks. Put it before callbacks that read them. */
export function averageMetricsCallback(world: Communicator): tf.CustomCallbackArgs {
  return {
    async onEpochEnd(_epoch, logs = {}) {
      Object.assign(logs, await averageMetrics(world, logs));
    },
  };
}

/** Raises the optimizer's learning rate to `world.size` times its present value over the first `steps` batches. */
export function warmupCallback(world: Communicator, optimizer: tf.Optimizer, steps: number): tf.CustomCallbackArgs {
  // Only SGD and its heirs have a setter; the others read the field in every step.
  const tunable = optimizer as unknown as { learningRate: number; setLearningRate?(rate: number): void };
  const rateAt = warmupLearningRate(world, tunable.learningRate, steps);
  let step = 0;
  return {
    onBatchBegin() {
      if (step > Math.ceil(steps)) return;
      tunable.learningRate = rateAt(step++);
      tunable.setLearningRate?.(tunable.learningRate);
    },
  };
}
