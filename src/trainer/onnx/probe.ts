/**
 * Finds the shape of every value, and settings such as a Slice's bounds, for one input shape.
 * ONNX Runtime does the work, so no operator needs a shape rule here. It folds most of the probe away without running it.
 */

import { SealringError } from '../../backend/index.js';
import { GraphBuilder } from './builder.js';
import { DataType, type Dims, describeNode, floatsOf, type Graph, type Node, weightsAsInputs } from './graph.js';
import { inferenceGraph } from './inference.js';
import { createSession, filledInput, type Value } from './runtime.js';

export interface Facts {
  shapes: ReadonlyMap<string, Dims>;
  /** The wanted values that depend on neither the data nor the weights. */
  settings: ReadonlyMap<string, readonly number[]>;
}

export function settingOf(facts: Facts, node: Node, index: number): readonly number[] | undefined {
  if (!node.inputs[index]) return undefined;
  const numbers = facts.settings.get(node.inputs[index]);
  if (numbers) return numbers;
  throw new SealringError('ERR_INPUT', `input ${index} of ${describeNode(node)} must not depend on data or weights`);
}

export function shapeOf(facts: Facts, value: string): Dims {
  const dims = facts.shapes.get(value);
  if (dims === undefined) throw new SealringError('ERR_INPUT', `the shape of "${value}" is unknown`);
  return dims;
}

export function weightValues(graph: Graph): [string, Value][] {
  return [...graph.weights].map(([name, tensor]) => [name, { data: floatsOf(tensor), dims: tensor.dims }]);
}

function staticValues(graph: Graph): Set<string> {
  const values = new Set(['', ...graph.constants.keys()]);
  for (const { op, inputs, outputs } of graph.nodes) {
    const fixed = op === 'Shape' || op === 'Size' || inputs.every((input) => values.has(input));
    if (fixed && !op.startsWith('Random')) for (const output of outputs) values.add(output);
  }
  return values;
}

/** `inputDims` has the shape of each of the graph's inputs. */
export async function probe(graph: Graph, inputDims: readonly Dims[], wanted: ReadonlySet<string>): Promise<Facts> {
  const g = new GraphBuilder('sealring.probe');
  const fixed = staticValues(graph);
  const values = graph.nodes.flatMap((node) =>
    node.op === 'BatchNormalization' || node.op === 'Dropout' ? [node.outputs[0]] : node.outputs.filter(Boolean),
  );
  const shapes = values.map((value) => [value, g.op('Shape', [value])]);
  const settings = [...wanted]
    .filter((value) => value !== '' && fixed.has(value))
    .map((value) => [value, g.op('Cast', [value], { to: DataType.double })]);
  const outputs = [...shapes, ...settings].map(([, name]) => ({ name }));
  const inputs = graph.inputs.map((input, i) => ({ ...input, dims: inputDims[i] }));
  const probed = inferenceGraph({
    ...graph,
    nodes: [...graph.nodes, ...g.nodes],
    inputs,
    outputs,
  });

  const session = await createSession(weightsAsInputs(probed), { threads: 1, optimize: 'basic' });
  try {
    const results = await session.run(
      new Map([
        ...inputs.map(({ name, type, dims }) => [name, filledInput(type, dims, () => 0)] as const),
        ...weightValues(probed),
      ]),
      new Map(outputs.map(({ name }) => [name, null])),
    );
    const read = ([value, output]: string[]): [string, Dims] => [
      value,
      Array.from<number | bigint, number>(results[output].data, Number),
    ];
    const stored = [...graph.weights, ...graph.constants].map(([name, t]): [string, Dims] => [name, t.dims]);
    const given = inputs.map(({ name, dims }): [string, Dims] => [name, dims]);
    return { shapes: new Map([...given, ...stored, ...shapes.map(read)]), settings: new Map(settings.map(read)) };
  } finally {
    await session.release();
  }
}
