import * as tf from '@tensorflow/tfjs';
import type { Communicator, RootOptions } from '../backend/index.js';
import { agreeSync } from '../optimizer/index.js';

/** Gives every rank the root's weights, trainable or not. They are matched by position. It blocks. */
export function broadcastVariables(
  world: Communicator,
  source: tf.LayersModel | readonly tf.Variable[],
  { root = 0 }: RootOptions = {},
): void {
  const variables = 'weights' in source ? source.weights.map((weight) => weight.read() as tf.Variable) : source;
  if (!Array.isArray(variables) || !variables.every((variable) => typeof variable?.assign === 'function')) {
    throw new TypeError('expected a LayersModel or an array of tf.variable()s');
  }
  agreeSync(world, new Map(variables.map(({ dtype, shape }, index) => [`variable ${index}`, `${dtype}[${shape}]`])));
  for (const variable of variables as tf.Variable[]) {
    const values = world.broadcastSync(variable.dataSync().slice(), { root });
    tf.tidy(() => variable.assign(tf.tensor(values, variable.shape, variable.dtype)));
  }
}

/** Gives every rank the root's momenta and step count, as after the root has loaded a model with its optimizer. */
export async function broadcastOptimizerState(
  world: Communicator,
  optimizer: tf.Optimizer,
  { root = 0 }: RootOptions = {},
): Promise<void> {
  const own = world.rank === root ? await optimizer.getWeights() : [];
  const descriptions = own.map(({ name, tensor: { shape, dtype } }) => ({ name, shape, dtype }));
  const weights = (await world.broadcastObject(descriptions, { root })).map(({ name, shape, dtype }, index) => {
    const values =
      own[index]?.tensor.dataSync() ?? tf.util.getTypedArrayFromDType(dtype as 'int32', tf.util.sizeFromShape(shape));
    return { name, tensor: tf.tensor(world.broadcastSync(values, { root }), shape, dtype) };
  });
  if (world.rank !== root) await optimizer.setWeights(weights);
  // getWeights makes a tensor for the step count, and lends the others.
  tf.dispose([...weights, ...own.slice(0, 1)].map(({ tensor }) => tensor));
}
