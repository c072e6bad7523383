/** A training graph for one input shape, loaded into the runtime with the arrays that it reuses on every step. */

import type { Communicator } from '../../backend/index.js';
import { product } from '../arrays.js';
import { type Objective, type TrainingGraph, trainingGraph } from '../autodiff/training-graph.js';
import type { Dims, Graph } from '../onnx/graph.js';
import type { SessionOptions, Value } from '../onnx/runtime.js';
import { StagedSession } from '../onnx/stages.js';
import type { GivenLabels, Loss } from './api.js';
import { classLabels, targets } from './labels.js';
import { fillDropoutMask } from './random.js';

export interface StepArrays {
  /** The model's inputs, parameters and buffers. */
  values: ReadonlyMap<string, Value>;
  labels: GivenLabels;
  gradients: ReadonlyMap<string, Float32Array>;
  /** Multiplies the gradients. */
  weight: number;
  flags: readonly Float32Array[];
  gateValue: number;
  /** Fixes the dropout masks. */
  randomKey: readonly number[];
  /** The ranks that batch normalisation is synchronised over. */
  ranks?: Communicator;
}

export class TrainingStep {
  private readonly masks: Float32Array[];
  /** The loss and the statistics of the last run. */
  private readonly results: ReadonlyMap<string, { data: Float32Array; dims: Dims }>;

  private constructor(
    private readonly built: TrainingGraph,
    private readonly session: StagedSession,
    private readonly loss: Loss,
  ) {
    this.masks = built.masks.map(({ dims }) => new Float32Array(product(dims)));
    // An array made from a buffer never lies in V8's heap, where it could move.
    const arrayFor = (dims: Dims) => new Float32Array(new ArrayBuffer(4 * product(dims)));
    this.results = new Map(built.results.map(({ name, dims }) => [name, { data: arrayFor(dims), dims }]));
  }

  static async compile(
    forward: Graph,
    inputDims: readonly Dims[],
    objective: Objective,
    options: Omit<SessionOptions, 'optimize'>,
  ): Promise<TrainingStep> {
    const built = await trainingGraph(forward, inputDims, objective);
    const session = new StagedSession(built.graph, { ...options, optimize: 'disabled' });
    return new TrainingStep(built, session, objective.loss);
  }

  /**
   * The pass of a rank without examples, on a stand-in batch. It adds nothing to the sums of batch normalisation, takes
   * the other ranks' statistics, and leaves the caller's gradients and gates alone.
   */
  async accompany(arrays: StepArrays): Promise<void> {
    const count = product(this.built.labels.dims);
    const scratch = ({ length }: Float32Array) => new Float32Array(new ArrayBuffer(4 * length));
    const gradients = new Map([...arrays.gradients].map(([name, gradient]) => [name, scratch(gradient)]));
    const idle = { ...arrays, labels: new Int32Array(count), gradients, flags: arrays.flags.map(scratch) };
    await this.run(idle, (part) => part.fill(0));
  }

  /** Writes the gradients, updates the running statistics, and returns the loss. */
  async run(arrays: StepArrays, share = (part: Float64Array) => part): Promise<number> {
    const { built, loss } = this;
    const labels =
      loss === 'cross-entropy'
        ? classLabels(arrays.labels, built.outputDims, built.classAxis)
        : targets(arrays.labels, loss, built.outputDims);
    const inputs = new Map(arrays.values)
      .set(built.labels.name, { data: labels, dims: built.labels.dims })
      .set(built.weight, { data: Float32Array.of(arrays.weight), dims: [] })
      .set(built.gateValue, { data: Float32Array.of(arrays.gateValue), dims: [1] });
    built.masks.forEach(({ name, dims, ratio }, i) => {
      fillDropoutMask(this.masks[i], ['dropout', ...arrays.randomKey, i], ratio);
      inputs.set(name, { data: this.masks[i], dims });
    });

    const outputs = new Map<string, Value>(this.results);
    for (const [i, name] of built.flags.entries()) outputs.set(name, { data: arrays.flags[i], dims: [1] });
    for (const [parameter, { name, dims }] of built.gradients) {
      outputs.set(name, { data: arrays.gradients.get(parameter) as Float32Array, dims });
    }
    await this.session.run(inputs, outputs, async (part) => arrays.ranks?.allreduce(share(part), { op: 'sum' }));

    const result = (name: string) => this.results.get(name)?.data as Float32Array;
    for (const { mean, variance, count, buffers, momentum } of built.statistics) {
      const values = result(count)[0];
      if (values === 0) continue;
      // The running variance is unbiased, as PyTorch's is.
      const shares = [1 - momentum, ((1 - momentum) * values) / Math.max(1, values - 1)];
      [mean, variance].forEach((name, which) => {
        const running = (arrays.values.get(buffers[which]) as Value).data as Float32Array;
        const latest = result(name);
        for (let i = 0; i < running.length; i++) running[i] = momentum * running[i] + shares[which] * latest[i];
      });
    }
    return result(built.loss)[0];
  }

  release(): Promise<void> {
    return this.session.release();
  }
}
