import * as tf from '@tensorflow/tfjs';
import { type Communicator, SealringError } from '../backend/index.js';
import {
  allgatherValueSync,
  DistributedOptimizer,
  GradientAccumulator,
  type GradientOptions,
} from '../optimizer/index.js';

type VariableGradients = Parameters<tf.Optimizer['applyGradients']>[0];
type NamedGradient = { name: string; tensor: tf.Tensor | null };

const wrapped = new WeakSet<tf.Optimizer>();

/**
 * Makes `optimizer` reduce its gradients over all ranks before it applies them, and returns it.
 * `model.fit`, `minimize` and `applyGradients` then train in parallel. Variables are matched by name.
 */
export function distributeOptimizer<O extends tf.Optimizer>(
  world: Communicator,
  optimizer: O,
  options: GradientOptions = {},
): O {
  if (typeof optimizer?.applyGradients !== 'function') {
    throw new TypeError('expected a TensorFlow.js optimizer, such as tf.train.adam(), after the world');
  }
  if (wrapped.has(optimizer)) throw new TypeError('this optimizer is distributed already');
  const reducer = new GradientReducer(world, optimizer.applyGradients.bind(optimizer), options);
  optimizer.applyGradients = (gradients: VariableGradients): void => reducer.apply(gradients);
  wrapped.add(optimizer);
  return optimizer;
}

/** TensorFlow.js shows an optimizer its variables only through their gradients, so the buckets grow as they appear. */
class GradientReducer {
  private readonly accumulator: GradientAccumulator;
  /** In the order of first appearance, which must last: TensorFlow.js keeps momenta by position. */
  private readonly names = new Set<string>();
  private readonly seenThisStep = new Set<string>();
  private distributed: DistributedOptimizer | undefined;

  constructor(
    private readonly world: Communicator,
    private readonly applyLocally: (gradients: VariableGradients) => void,
    private readonly options: GradientOptions,
  ) {
    this.accumulator = new GradientAccumulator(options);
  }

  apply(gradients: VariableGradients): void {
    const given: NamedGradient[] = Array.isArray(gradients)
      ? gradients
      : Object.entries(gradients).map(([name, tensor]) => ({ name, tensor }));
    const values = new Map(given.map(({ name, tensor }) => [name, tensor?.dataSync<'float32'>()]));
    for (const name of values.keys()) this.seenThisStep.add(name);
    if (this.accumulator.onLastPass) {
      this.learnNames();
      const sums = [...this.names].map((name) => [name, this.accumulator.take(name, values.get(name))] as const);
      this.distributed?.stepSync(new Map(sums) as Map<string, Float32Array | undefined>);
    } else {
      for (const [name, gradient] of values) if (gradient) this.accumulator.add(name, gradient);
    }
    this.accumulator.nextPass();
  }

  private learnNames(): void {
    const mine = [...this.seenThisStep].filter((name) => !this.names.has(name));
    this.seenThisStep.clear();
    if (this.world.allreduceSync(Int32Array.of(mine.length), { op: 'max' })[0] === 0) return;
    const all = allgatherValueSync(this.world, mine).flat();
    const unknown = allgatherValueSync(
      this.world,
      all.find((name) => !variableNamed(name)),
    );
    const rank = unknown.findIndex((name) => name !== undefined);
    if (rank >= 0) {
      const remedy = 'build the same models in the same order on every rank, or name their layers';
      throw new SealringError('ERR_MISMATCH', `rank ${rank} has no variable "${unknown[rank]}": ${remedy}`);
    }
    for (const name of all) this.names.add(name);
    const parameters = new Map([...this.names].map((name) => [name, variableNamed(name).dataSync<'float32'>()]));
    this.distributed = new DistributedOptimizer(
      this.world,
      { parameters, step: (reduced) => this.update(reduced) },
      { ...this.options, backwardPassesPerStep: 1, broadcast: false },
    );
  }

  private update(reduced: Map<string, Float32Array>): void {
    tf.tidy(() => {
      const gradients = [...this.names].map((name): NamedGradient => {
        const values = reduced.get(name);
        // A tensor may keep its array, and the bucket is overwritten in the next step.
        return { name, tensor: values ? tf.tensor(values.slice(), variableNamed(name).shape) : null };
      });
      this.applyLocally(gradients as VariableGradients);
    });
  }
}

function variableNamed(name: string): tf.Variable {
  return tf.engine().registeredVariables[name];
}
