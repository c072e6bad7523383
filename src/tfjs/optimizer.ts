import type * as tf from '@tensorflow/tfjs';
import { type Communicator, keepPlace } from '../backend/index.js';
import { checkGradientOptions, type GradientOptions, SlowLinkState } from '../optimizer/index.js';
import { type Distribution, GradientReducer, type VariableGradients } from './gradient-reducer.js';

const distributions = new WeakMap<tf.Optimizer, Distribution>();

export function distributionOf(optimizer: tf.Optimizer): Distribution {
  if (typeof optimizer?.applyGradients !== 'function') {
    throw new TypeError('expected a TensorFlow.js optimizer, such as tf.train.adam()');
  }
  const distribution = distributions.get(optimizer) ?? {
    applyLocally: optimizer.applyGradients.bind(optimizer),
    names: new Set(),
    slowLinkState: new SlowLinkState(),
  };
  distributions.set(optimizer, distribution);
  return distribution;
}

/**
 * Makes `optimizer` reduce its gradients over all ranks before it applies them, and returns it.
 * `model.fit`, `minimize` and `applyGradients` then train in parallel. Variables are matched by name.
 * Inside `runElastic`, call it again with each new world.
 */
export function distributeOptimizer<O extends tf.Optimizer>(
  world: Communicator,
  optimizer: O,
  options: GradientOptions = {},
): O {
  return keepPlace(world, 'distributeOptimizer', () => {
    const distribution = distributionOf(optimizer);
    if (distribution.reducer?.world === world) throw new TypeError('this optimizer is distributed already');
    checkGradientOptions(options);
    const reducer = new GradientReducer(world, distribution, options);
    distribution.reducer = reducer;
    optimizer.applyGradients = (gradients: VariableGradients): void =>
      keepPlace(world, 'applyGradients', () => reducer.apply(gradients));
    return optimizer;
  });
}

/**
 * With `localSteps`, moves every rank's trained variables to their mean. Call it on all ranks before an evaluation,
 * a save or the end. It blocks.
 */
export function finishPeriod(optimizer: tf.Optimizer): void {
  const { reducer } = distributionOf(optimizer);
  if (!reducer) throw new TypeError('this optimizer is not distributed: give it to distributeOptimizer first');
  keepPlace(reducer.world, 'finishPeriod', () => reducer.finishPeriod());
}
