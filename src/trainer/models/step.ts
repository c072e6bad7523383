/** A training graph for one input shape, loaded into the runtime with the arrays that it reuses on every step. */

import { product } from '../arrays.js';
import { type Objective, type TrainingGraph, trainingGraph } from '../autodiff/training-graph.js';
import type { Dims, Graph } from '../onnx/graph.js';
import { createSession, type Session, type SessionOptions, type Value } from '../onnx/runtime.js';
import type { Batch, Labels, Loss } from './api.js';
import { checkLabels } from './checks.js';
import { fillDropoutMask } from './random.js';

export interface StepArrays {
  weights: ReadonlyMap<string, Value>;
  gradients: ReadonlyMap<string, Float32Array>;
  flags: readonly Float32Array[];
  gateValue: number;
  /** Fixes the dropout masks. */
  randomKey: readonly number[];
}

export class TrainingStep {
  private readonly masks: Float32Array[];

  private constructor(
    private readonly built: TrainingGraph,
    private readonly session: Session,
    private readonly loss: Loss,
  ) {
    this.masks = built.masks.map(({ dims }) => new Float32Array(product(dims)));
  }

  static async compile(
    forward: Graph,
    dims: Dims,
    objective: Objective,
    options: Omit<SessionOptions, 'optimize'>,
  ): Promise<TrainingStep> {
    const built = await trainingGraph(forward, dims, objective);
    const session = await createSession(built.graph, { ...options, optimize: 'disabled' });
    return new TrainingStep(built, session, objective.loss);
  }

  /** Writes the gradients, updates the running statistics, and returns the loss. */
  async run(batch: Batch, labels: Labels, arrays: StepArrays): Promise<number> {
    const { built } = this;
    const inputs = new Map<string, Value>(arrays.weights)
      .set(built.graph.inputs[0].name, batch)
      .set(built.labels.name, { data: checkLabels(labels, this.loss, built.outputDims), dims: built.labels.dims })
      .set(built.gateValue, { data: Float32Array.of(arrays.gateValue), dims: [1] });
    built.masks.forEach(({ name, dims, ratio }, i) => {
      fillDropoutMask(this.masks[i], ['dropout', ...arrays.randomKey, i], ratio);
      inputs.set(name, { data: this.masks[i], dims });
    });

    const outputs = new Map<string, Value | null>([[built.loss, null]]);
    for (const { value } of built.statistics) outputs.set(value, null);
    for (const [i, name] of built.flags.entries()) outputs.set(name, { data: arrays.flags[i], dims: [1] });
    for (const [parameter, { name, dims }] of built.gradients) {
      outputs.set(name, { data: arrays.gradients.get(parameter) as Float32Array, dims });
    }
    const results = await this.session.run(inputs, outputs);

    for (const { value, buffer, momentum, correction } of built.statistics) {
      const running = (arrays.weights.get(buffer) as Value).data;
      const latest = results[value].data as Float32Array;
      const share = (1 - momentum) * correction;
      for (let i = 0; i < running.length; i++) running[i] = momentum * running[i] + share * latest[i];
    }
    return Number(results[built.loss].data[0]);
  }

  release(): Promise<void> {
    return this.session.release();
  }
}
