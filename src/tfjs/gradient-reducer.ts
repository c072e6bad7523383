import * as tf from '@tensorflow/tfjs';
import { type Communicator, SealringError } from '../backend/index.js';
import {
  allgatherValueSync,
  DistributedOptimizer,
  GradientAccumulator,
  type GradientOptions,
  type SlowLinkState,
} from '../optimizer/index.js';
import { entriesOf } from '../optimizer/named-arrays.js';

export type VariableGradients = Parameters<tf.Optimizer['applyGradients']>[0];
type NamedGradient = { name: string; tensor: tf.Tensor | null };

/** What this package knows about an optimizer. It outlives a world, so that training can go on in the next. */
export interface Distribution {
  /** The optimizer's own `applyGradients`. */
  readonly applyLocally: (gradients: VariableGradients) => void;
  /** The variables in the order of their first appearance, which must last: TensorFlow.js keeps momenta by position. */
  names: Set<string>;
  /** Used unless the options give another. */
  readonly slowLinkState: SlowLinkState;
  reducer?: GradientReducer;
}

/** TensorFlow.js shows an optimizer its variables only through their gradients, so the buckets grow as they appear. */
export class GradientReducer {
  readonly accumulator: GradientAccumulator;
  readonly slowLinkState: SlowLinkState;
  /** Names that this rank has seen since the ranks last compared theirs. */
  private readonly seen = new Set<string>();
  private distributed: DistributedOptimizer | undefined;

  constructor(
    readonly world: Communicator,
    private readonly optimizer: Distribution,
    private readonly options: GradientOptions,
  ) {
    this.accumulator = new GradientAccumulator(options);
    this.slowLinkState = options.slowLinkState ?? optimizer.slowLinkState;
  }

  apply(gradients: VariableGradients): void {
    const given: NamedGradient[] = Array.isArray(gradients)
      ? gradients
      : Object.entries(gradients).map(([name, tensor]) => ({ name, tensor }));
    const values = new Map(given.map(({ name, tensor }) => [name, tensor?.dataSync<'float32'>()]));
    for (const name of values.keys()) this.seen.add(name);
    if (this.accumulator.onLastPass) {
      // Local steps make no collective call, so a variable that first appears in one of them waits for the next period.
      if (this.distributed?.replicasAgree ?? true) this.learnNames();
      const sums = [...this.optimizer.names].map(
        (name) => [name, this.accumulator.take(name, values.get(name))] as const,
      );
      this.withVariables((distributed) => distributed.stepSync(new Map(sums) as Map<string, Float32Array | undefined>));
    } else {
      for (const [name, gradient] of values) if (gradient) this.accumulator.add(name, gradient);
    }
    this.accumulator.nextPass();
  }

  finishPeriod(): void {
    if (this.options.localSteps === undefined) return;
    if (!this.distributed) this.learnNames();
    this.withVariables((distributed) => distributed.finishPeriodSync());
  }

  /** Local steps average the parameters' arrays, which are only copies of the variables. */
  private withVariables(work: (distributed: DistributedOptimizer) => void): void {
    const { distributed } = this;
    if (!distributed) return;
    this.readVariables();
    work(distributed);
    if (this.options.localSteps === undefined || !distributed.replicasAgree) return;
    for (const [name, values] of distributed.parameters)
      tf.tidy(() => variableNamed(name).assign(tensorFor(name, values)));
  }

  private readVariables(): void {
    if (this.options.localSteps === undefined) return;
    for (const [name, values] of this.distributed?.parameters ?? []) values.set(variableNamed(name).dataSync());
  }

  private learnNames(): void {
    const { world, options, slowLinkState } = this;
    const { names } = this.optimizer;
    const mine = [...this.seen].filter((name) => !names.has(name));
    this.seen.clear();
    const news = this.distributed ? mine : [...names, ...mine];
    if (world.allreduceSync(Int32Array.of(news.length), { op: 'max' })[0] === 0) return;
    const all = allgatherValueSync(world, news).flat();
    const unknown = allgatherValueSync(
      world,
      all.find((name) => !variableNamed(name)),
    );
    const rank = unknown.findIndex((name) => name !== undefined);
    if (rank >= 0) {
      const remedy = 'build the same models in the same order on every rank, or name their layers';
      throw new SealringError('ERR_MISMATCH', `rank ${rank} has no variable "${unknown[rank]}": ${remedy}`);
    }
    for (const name of all) names.add(name);
    const parameters = new Map([...names].map((name) => [name, variableNamed(name).dataSync<'float32'>().slice()]));
    const ownShapes = [...names].map((name) => [name, matrixShape(variableNamed(name))] as const);
    const shapes = new Map([...ownShapes, ...entriesOf(options.shapes ?? {}, 'shapes')]);
    this.distributed = new DistributedOptimizer(
      world,
      { parameters, step: (reduced) => this.update(reduced) },
      { ...options, shapes, slowLinkState, backwardPassesPerStep: 1, broadcast: false },
    );
  }

  private update(reduced: Map<string, Float32Array>): void {
    tf.tidy(() => {
      const gradients = [...this.optimizer.names].map((name): NamedGradient => {
        const values = reduced.get(name);
        return { name, tensor: values ? tensorFor(name, values) : null };
      });
      this.optimizer.applyLocally(gradients as VariableGradients);
    });
    this.readVariables();
  }
}

function variableNamed(name: string): tf.Variable {
  return tf.engine().registeredVariables[name];
}

/** It copies, because a tensor may keep its array, and ours are overwritten in the next step. */
function tensorFor(name: string, values: Float32Array): tf.Tensor {
  return tf.tensor(values.slice(), variableNamed(name).shape);
}

/** TensorFlow.js keeps a layer's outputs in the last dimension of its weights, so the matrix is cut there. */
function matrixShape({ shape }: tf.Variable): readonly number[] {
  return [tf.util.sizeFromShape(shape.slice(0, -1)), shape.at(-1) ?? 1];
}
