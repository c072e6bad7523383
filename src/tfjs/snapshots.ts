/** The contents of variables and optimizers as typed arrays and plain values, which can be sent and kept. */

import * as tf from '@tensorflow/tfjs';

export type Variables = tf.LayersModel | readonly tf.Variable[];

export interface OptimizerSnapshot {
  className: string;
  /** The learning rate and the other settings. */
  config: tf.serialization.ConfigDict;
  weights: { name: string; shape: number[]; dtype: tf.DataType; values: tf.TypedArray }[];
}

/** The fields that TensorFlow.js's optimizers have beyond their public type. */
interface Tunable {
  learningRate: number;
  setLearningRate?(rate: number): void;
  /** The momentum optimizer reads its momentum from this tensor. */
  m?: tf.Scalar;
}

export function variablesOf(source: Variables): tf.Variable[] {
  const variables = 'weights' in source ? source.weights.map((weight) => weight.read() as tf.Variable) : source;
  if (!Array.isArray(variables) || !variables.every((variable) => typeof variable?.assign === 'function')) {
    throw new TypeError('expected a LayersModel or an array of tf.variable()s');
  }
  return variables;
}

export function assign(variable: tf.Variable, values: tf.TypedArray): void {
  tf.tidy(() => variable.assign(tf.tensor(values, variable.shape, variable.dtype)));
}

export function learningRateOf(optimizer: tf.Optimizer): number {
  return (optimizer as unknown as Tunable).learningRate;
}

export function setLearningRate(optimizer: tf.Optimizer, rate: number): void {
  // Only SGD and its heirs have a setter; the others read the field in every step.
  const tunable = optimizer as unknown as Tunable;
  tunable.learningRate = rate;
  tunable.setLearningRate?.(rate);
}

export async function saveOptimizer(optimizer: tf.Optimizer): Promise<OptimizerSnapshot> {
  const tensors = await optimizer.getWeights();
  const weights = tensors.map(({ name, tensor }) => {
    return { name, shape: tensor.shape, dtype: tensor.dtype, values: tensor.dataSync().slice() };
  });
  // getWeights makes a tensor for the step count, and lends the others.
  tensors[0]?.tensor.dispose();
  return { className: optimizer.getClassName(), config: optimizer.getConfig(), weights };
}

/** The optimizer keeps the snapshot's arrays. */
export async function loadOptimizer(optimizer: tf.Optimizer, { config, weights }: OptimizerSnapshot): Promise<void> {
  for (const [key, value] of Object.entries(config)) if (key in optimizer) Reflect.set(optimizer, key, value);
  if (typeof config.learningRate === 'number') setLearningRate(optimizer, config.learningRate);
  // TensorFlow.js makes `instanceof` true of any two optimizers.
  if (optimizer.getClassName() === 'Momentum') {
    const tunable = optimizer as unknown as Tunable;
    tunable.m?.dispose();
    tunable.m = tf.keep(tf.scalar(config.momentum as number));
  }
  const old = await optimizer.getWeights();
  const given = weights.map(({ name, shape, dtype, values }) => ({ name, tensor: tf.tensor(values, shape, dtype) }));
  await optimizer.setWeights(given);
  // setWeights makes new variables and forgets the old ones, unless it is a user's own that fills them in place.
  const now = await optimizer.getWeights();
  const kept = new Set(now.slice(1).map(({ tensor }) => tensor));
  for (const { tensor } of [...given, ...old, ...now]) if (!kept.has(tensor)) tensor.dispose();
}
