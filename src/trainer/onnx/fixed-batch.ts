/**
 * Lets a model that was exported for one batch size take any. The exporter bakes the size into shapes, as in
 * `Reshape(x, [8, -1])` or `Expand(token, [8, 1, 64])`. Which numbers those are is a guess, so the guess is tested.
 */

import { product } from '../arrays.js';
import { uniform } from '../models/random.js';
import { GraphBuilder } from './builder.js';
import { DataType, type Dims, type Graph, type Node, prune, type ValueInfo, weightsAsInputs } from './graph.js';
import { inferenceGraph } from './inference.js';
import { type Facts, probe, weightValues } from './probe.js';
import { createSession, filledInput } from './runtime.js';

const SHAPE_INPUT: ReadonlyMap<string, number> = new Map([
  ['Reshape', 1],
  ['Expand', 1],
  ['ConstantOfShape', 0],
]);

const shapeInput = (node: Node): string => node.inputs[SHAPE_INPUT.get(node.op) ?? -1] ?? '';

/** The values that follow from the data or from its shape. */
function dependents(graph: Graph): Set<string> {
  const values = new Set(graph.inputs.map(({ name }) => name));
  for (const node of graph.nodes) {
    if (node.inputs.some((input) => values.has(input))) for (const output of node.outputs) values.add(output);
  }
  return values;
}

/** An input whose first size differs from the first input's, such as a mask for all examples, has no batch. */
const hasBatch = (graph: Graph, input: ValueInfo): boolean => input.dims?.[0] === graph.inputs[0].dims?.[0];

/** The shapes of the inputs for `count` of the file's batches at once. */
const inputDims = (graph: Graph, count: number): Dims[] =>
  graph.inputs.map((input) =>
    (input.dims as Dims).map((size, axis) => (axis === 0 && hasBatch(graph, input) ? count * size : size)),
  );

function withFreeBatch(graph: Graph): Graph {
  const free = (value: ValueInfo) => ({ ...value, dims: value.dims?.with(0, 'batch') });
  return {
    ...graph,
    inputs: graph.inputs.map((input) => (hasBatch(graph, input) ? free(input) : input)),
    outputs: graph.outputs[0].dims?.length ? graph.outputs.map(free) : graph.outputs,
  };
}

/** Whether two batches at once give what the original gives for each. */
async function agrees(original: Graph, freed: Graph): Promise<boolean> {
  const noise = inputDims(original, 2).map((dims, i) => uniform(['fixed batch', i], product(dims), 1));
  const run = async (graph: Graph, first: number, count: number): Promise<number[]> => {
    const inputs = inputDims(original, count).map((dims, i) => {
      const input = original.inputs[i];
      const start = hasBatch(original, input) ? first * product(dims) : 0;
      // Every embedding and every mask takes 0 and 1.
      const draw = (at: number) => (input.type === DataType.float ? noise[i][at] : Number(noise[i][at] > -0.5));
      return [input.name, filledInput(input.type, dims, (at) => draw(start + at))] as const;
    });
    const evaluation = inferenceGraph(graph);
    const session = await createSession(weightsAsInputs(evaluation), { threads: 1, optimize: 'disabled' });
    const output = graph.outputs[0].name;
    const results = await session
      .run(new Map([...inputs, ...weightValues(evaluation)]), new Map([[output, null]]))
      .finally(() => session.release());
    return Array.from(results[output].data as Float32Array);
  };
  const expected = [...(await run(original, 0, 1)), ...(await run(original, 1, 1))];
  const actual = await run(freed, 0, 2).catch((): number[] => []);
  const tolerance = 1e-4 * expected.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
  const isClose = (value: number, i: number) =>
    Object.is(value, expected[i]) || Math.abs(value - expected[i]) <= tolerance;
  return actual.length === expected.length && actual.every(isClose);
}

/** Makes the batch size of a run count along one axis of the shape that each node in `axes` is given. */
function rescaled(graph: Graph, shapes: Facts['shapes'], axes: ReadonlyMap<Node, number>): Graph {
  const g = new GraphBuilder('sealring.batch');
  const input = graph.inputs[0].name;
  const [batch] = shapes.get(input) as Dims;
  for (const node of graph.nodes) {
    const shape = shapes.get(node.outputs[0]) ?? [];
    const axis = axes.get(node) ?? shape.length;
    if (shape[axis] % batch !== 0) {
      g.nodes.push(node);
      continue;
    }
    const perExample = g.ints(shape.map((length, i) => (i === axis ? length / batch : 0)));
    const scaled = g.plus(g.times(perExample, g.op('Shape', [input], { end: 1 })), g.ints(shape.with(axis, 0)));
    g.nodes.push({ ...node, inputs: node.inputs.with(SHAPE_INPUT.get(node.op) ?? 0, scaled) });
  }
  return withFreeBatch({ ...graph, nodes: g.nodes, constants: new Map([...graph.constants, ...g.constants]) });
}

/** The axis of a Reshape's output that takes over the batch from axis `axis` of its input. */
function heir(from: Dims, axis: number, to: Dims, batch: number): number {
  const before = product(from.slice(0, axis));
  const ends = to.map((_, i) => product(to.slice(0, i + 1)));
  const exact = to.findIndex(
    (size, i) => size === batch && ends[i] >= before * batch && ends[i] <= before * from[axis],
  );
  if (exact >= 0) return exact;
  // The last axis holds features, so a batch just before it has merged with the axis on its left.
  const next = ends.findIndex((end) => end > before);
  return Math.max(0, Math.min(next, to.length - 2));
}

/** Attention layers move the batch off the first axis. This follows it, with a probe at twice its size for each Reshape. */
async function followBatch(graph: Graph, shapes: Facts['shapes'], baked: readonly Node[]): Promise<Map<Node, number>> {
  const dims = shapes.get(graph.inputs[0].name) as Dims;
  const axes = new Map<Node, number>();
  for (const node of baked) {
    axes.set(node, 0);
    if (node.op !== 'Reshape') continue;
    const [source] = node.inputs;
    const soFar = prune({ ...rescaled(graph, shapes, axes), outputs: [{ name: source }] });
    const doubled = inputDims(graph, 2);
    const given = graph.inputs.findIndex(({ name }) => name === source);
    const grown = doubled[given] ?? (await probe(soFar, doubled, new Set())).shapes.get(source);
    const from = shapes.get(source) as Dims;
    const axis = from.findIndex((size, i) => size !== grown?.[i]);
    if (axis < 0) axes.delete(node);
    else axes.set(node, heir(from, axis, shapes.get(node.outputs[0]) as Dims, dims[0]));
  }
  return axes;
}

/** Returns the graph unchanged, with its fixed batch, if no guess passes the test. */
export async function freeBatch(graph: Graph): Promise<Graph> {
  const [input] = graph.inputs;
  if (typeof input.dims?.[0] !== 'number') return graph;
  const varying = dependents(graph);
  const baked = graph.nodes.filter(
    (node) =>
      shapeInput(node) !== '' &&
      !varying.has(shapeInput(node)) &&
      (node.op !== 'Reshape' || varying.has(node.inputs[0])),
  );
  if (baked.length === 0) return withFreeBatch(graph);
  if (!graph.inputs.every(({ dims }) => dims?.every((size) => typeof size === 'number'))) return graph;
  const { shapes } = await probe(graph, inputDims(graph, 1), new Set());

  const reshapes = baked.filter((node) => node.op === 'Reshape');
  const leading = (nodes: readonly Node[]) => async () => new Map(nodes.map((node) => [node, 0]));
  for (const guess of [
    leading(reshapes),
    leading(baked),
    () => followBatch(graph, shapes, reshapes),
    () => followBatch(graph, shapes, baked),
  ]) {
    const axes = await guess().catch(() => undefined);
    const freed = axes && rescaled(graph, shapes, axes);
    if (freed && (await agrees(graph, freed))) return prune(freed);
  }
  return graph;
}
