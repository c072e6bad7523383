/**
 * Lets a model that was exported for one batch size take any. The exporter bakes the size into shapes, as in
 * `Reshape(x, [8, -1])` or `Expand(token, [8, 1, 64])`. Which numbers those are is a guess, so the guess is tested.
 */

import { product } from '../arrays.js';
import { uniform } from '../models/random.js';
import { GraphBuilder } from './builder.js';
import { type Dims, type Graph, type Node, prune, weightsAsInputs } from './graph.js';
import { inferenceGraph } from './inference.js';
import { type Facts, probe, weightValues } from './probe.js';
import { createSession } from './runtime.js';

const SHAPE_INPUT: ReadonlyMap<string, number> = new Map([
  ['Reshape', 1],
  ['Expand', 1],
  ['ConstantOfShape', 0],
]);

const shapeInput = (node: Node): string => node.inputs[SHAPE_INPUT.get(node.op) ?? -1] ?? '';

/** The values that follow from the data or from its shape. */
function dependents(graph: Graph): Set<string> {
  const values = new Set([graph.inputs[0].name]);
  for (const node of graph.nodes) {
    if (node.inputs.some((input) => values.has(input))) for (const output of node.outputs) values.add(output);
  }
  return values;
}

function withBatch(graph: Graph, batch: string): Graph {
  const free = (values: Graph['inputs']) => values.map((value) => ({ ...value, dims: value.dims?.with(0, batch) }));
  return {
    ...graph,
    inputs: free(graph.inputs),
    outputs: graph.outputs[0].dims?.length ? free(graph.outputs) : graph.outputs,
  };
}

/** Whether two batches at once give what the original gives for each. */
async function agrees(original: Graph, freed: Graph, dims: Dims): Promise<boolean> {
  const run = async (graph: Graph, data: Float32Array): Promise<number[]> => {
    const evaluation = inferenceGraph(graph);
    const session = await createSession(weightsAsInputs(evaluation), { threads: 1, optimize: 'disabled' });
    const input = { data, dims: dims.with(0, data.length / product(dims.slice(1))) };
    const output = graph.outputs[0].name;
    const results = await session
      .run(new Map([[graph.inputs[0].name, input], ...weightValues(evaluation)]), new Map([[output, null]]))
      .finally(() => session.release());
    return Array.from(results[output].data, Number);
  };
  const size = product(dims);
  const data = uniform(['fixed batch'], 2 * size, 1);
  const expected = [...(await run(original, data.subarray(0, size))), ...(await run(original, data.subarray(size)))];
  const actual = await run(freed, data).catch((): number[] => []);
  const tolerance = 1e-4 * expected.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return actual.length === expected.length && actual.every((value, i) => Math.abs(value - expected[i]) <= tolerance);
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
  return withBatch({ ...graph, nodes: g.nodes, constants: new Map([...graph.constants, ...g.constants]) }, 'batch');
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
    const doubled = dims.with(0, 2 * dims[0]);
    const grown = soFar.nodes.length > 0 ? (await probe(soFar, doubled, new Set())).shapes.get(source) : doubled;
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
  if (baked.length === 0) return withBatch(graph, 'batch');
  if (!input.dims.every((size) => typeof size === 'number')) return graph;
  const dims = input.dims as Dims;
  const { shapes } = await probe(graph, dims, new Set());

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
    if (freed && (await agrees(graph, freed, dims))) return prune(freed);
  }
  return graph;
}
