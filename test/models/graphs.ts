/** Small graphs for tests, and a finite-difference check of any model. */
import { expect } from 'vitest';
import { product } from '../../src/trainer/arrays.js';
import type { Batch, Inputs, Labels, Model, ModelOptions } from '../../src/trainer/models/api.js';
import { checkOptions } from '../../src/trainer/models/checks.js';
import { GraphModel } from '../../src/trainer/models/graph-model.js';
import { randomWords, uniform } from '../../src/trainer/models/random.js';
import {
  type Attributes,
  DataType,
  type Dims,
  floatTensor,
  type Graph,
  type Node,
  range,
  type Tensor,
} from '../../src/trainer/onnx/graph.js';

export function node(op: string, inputs: string[], outputs: string | string[], attributes: Attributes = {}): Node {
  const names = [outputs].flat();
  return { op, name: `make ${names[0]}`, inputs, outputs: names, attributes };
}

/** Takes `x` and gives `y`. Float tensors are weights unless `constants` has them. */
export function graphOf(
  input: (number | string)[],
  nodes: Node[],
  weights: Record<string, Tensor>,
  constants: Record<string, Tensor> = {},
): Graph {
  return {
    nodes,
    inputs: [{ name: 'x', type: DataType.float, dims: input }],
    outputs: [{ name: 'y', type: DataType.float }],
    weights: new Map(Object.entries(weights)),
    constants: new Map(Object.entries(constants)),
  };
}

export const modelOf = (graph: Graph, options: ModelOptions = {}): Model =>
  new GraphModel('test', graph, checkOptions(options));

export const randomTensor = (key: string, dims: Dims): Tensor => floatTensor(uniform([key], product(dims), 1), dims);
export const randomBatch = (key: string, dims: Dims): Batch => ({ data: uniform([key], product(dims), 1), dims });

/** Evenly spaced values in a random order, so that small steps cross no tie and no kink at 0. */
export function spacedTensor(key: string, dims: Dims, low = -2, high = 2): Tensor {
  const count = product(dims);
  const words = randomWords([key], count);
  const order = range(count).sort((a, b) => words[a] - words[b]);
  return floatTensor(
    order.map((place) => low + ((high - low) * (place + 0.3)) / count),
    dims,
  );
}

/** Compares each parameter's gradient with central differences of the loss in random directions. */
export async function expectGradients(model: Model, batch: Inputs, labels: Labels, step = 2e-3): Promise<void> {
  const run = () => model.backward(batch, labels, { step: 0 });
  const first = await run();
  const gradients = new Map([...first.gradients].map(([name, gradient]) => [name, gradient.slice()]));
  const rounding = (2e-7 * first.loss) / step;
  for (const [name, values] of model.parameters) {
    const gradient = gradients.get(name) as Float32Array;
    const norm = Math.hypot(...gradient);
    expect(norm, `the gradient of ${name} must stand out from rounding`).toBeGreaterThan(10 * rounding);
    const original = values.slice();
    for (const trial of range(3)) {
      const direction = uniform([name, trial], values.length, 1);
      const lossAt = async (distance: number) => {
        values.set(original.map((value, i) => value + distance * direction[i]));
        return (await run()).loss;
      };
      const measured = ((await lossAt(step)) - (await lossAt(-step))) / (2 * step);
      const claimed = gradient.reduce((sum, value, i) => sum + value * direction[i], 0);
      expect(Math.abs(measured - claimed), `${name}: ${claimed}, not ${measured}`).toBeLessThan(
        0.005 * norm + rounding,
      );
    }
    values.set(original);
  }
}

/** The distance between two lists of numbers, as a share of the length of the second. */
export function relativeError(actual: ArrayLike<number> | undefined, expected: ArrayLike<number> | undefined): number {
  expect(actual?.length).toBe(expected?.length);
  const [given, wanted] = [actual, expected].map((values) => Float64Array.from(values ?? []));
  const norm = (values: Float64Array) => Math.sqrt(values.reduce((sum, value) => sum + value * value, 0));
  return norm(wanted.map((value, i) => value - given[i])) / norm(wanted);
}
