import type * as tf from '@tensorflow/tfjs';
import { type Communicator, keepPlace, type RootOptions } from '../backend/index.js';
import { checkOnAllRanks } from '../optimizer/agreement.js';
import { agreeSync, broadcastOptimizerState as broadcastState } from '../optimizer/index.js';
import { broadcastArrays, rootOf } from '../optimizer/optimizer-state.js';
import { distributionOf } from './optimizer.js';
import {
  assign,
  loadOptimizer,
  type OptimizerSnapshot,
  saveOptimizer,
  type Variables,
  variablesOf,
} from './snapshots.js';

/** Gives every rank the root's weights, trainable or not. They are matched by position. It blocks. */
export function broadcastVariables(world: Communicator, source: Variables, options: RootOptions = {}): void {
  keepPlace(world, 'broadcastVariables', () => {
    const [root, variables] = checkOnAllRanks(world, () => [rootOf(options), variablesOf(source)] as const);
    agreeSync(world, new Map(variables.map(({ dtype, shape }, index) => [`variable ${index}`, `${dtype}[${shape}]`])));
    const values = variables.map((variable) => variable.dataSync().slice());
    broadcastArrays(world, new Map(values.map((array, index) => [`variable ${index}`, array])), root);
    for (const [index, variable] of variables.entries()) assign(variable, values[index]);
  });
}

/**
 * Gives every rank the root's learning rate, other settings, momenta, step count and shared `slowLinkState`,
 * as after the root has loaded a model with its optimizer.
 */
export async function broadcastOptimizerState(
  world: Communicator,
  optimizer: tf.Optimizer,
  options: RootOptions = {},
): Promise<void> {
  await keepPlace(world, 'broadcastOptimizerState', () => copyOptimizer(world, optimizer, options));
}

async function copyOptimizer(world: Communicator, optimizer: tf.Optimizer, options: RootOptions): Promise<void> {
  const [root, { reducer }] = checkOnAllRanks(world, () => [rootOf(options), distributionOf(optimizer)] as const);
  agreeSync(world, new Map([['the optimizer', String(optimizer.getClassName())]]));
  const own = world.rank === root ? await saveOptimizer(optimizer).catch((error: Error) => error) : undefined;
  const snapshot = await world.broadcastObject(own, { root });
  if (snapshot instanceof Error)
    throw new TypeError(`rank ${root} cannot read its optimizer's state: ${snapshot.message}`);
  // The root loads it too: Adam works out its bias correction afresh on loading, which rounds differently.
  await loadOptimizer(optimizer, snapshot as OptimizerSnapshot);
  broadcastState(world, { state: reducer?.slowLinkState.shared ?? new Map() }, { root });
}
