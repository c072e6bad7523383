/**
 * Lets a model that was exported for one batch size take any. The exporter bakes the size into shapes, as in
 * `Reshape(x, [8, -1])` or `Expand(token, [8, 1, 64])`. Which numbers those are is a guess, so the guess is tested.
 */
import { uniform } from '../models/random.js';
import { GraphBuilder } from './builder.js';
import { type Dims, type Graph, type Node, product, weightsAsInputs } from './graph.js';
import { inferenceGraph } from './inference.js';
import { probe, weightValues } from './probe.js';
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

/** Returns the graph unchanged, with its fixed batch, if no guess passes the test. */
export async function freeBatch(graph: Graph): Promise<Graph> {
  const [input] = graph.inputs;
  const batch = input.dims?.[0];
  if (typeof batch !== 'number' || !input.dims) return graph;
  const varying = dependents(graph);
  const baked = graph.nodes.filter((node) => shapeInput(node) !== '' && !varying.has(shapeInput(node)));
  if (baked.length === 0) return withBatch(graph, 'batch');
  if (!input.dims.every((size) => typeof size === 'number')) return graph;
  const dims = input.dims as Dims;
  const { shapes, settings } = await probe(graph, dims, new Set(baked.map(shapeInput)));

  // The batch leads most shapes, comes second in attention layers, or is in none of the baked ones.
  for (const axisOf of [() => 0, (shape: Dims) => (shape.length > 2 ? 1 : 0), (shape: Dims) => shape.length]) {
    const g = new GraphBuilder('sealring.batch');
    const size = g.op('Shape', [input.name], { end: 1 });
    for (const node of graph.nodes) {
      const shape = shapes.get(node.outputs[0]) ?? [];
      const axis = axisOf(shape);
      const candidate = baked.includes(node) && (node.op !== 'Reshape' || varying.has(node.inputs[0]));
      const inferred = (settings.get(shapeInput(node))?.[0] ?? 1) <= 0;
      if (!candidate || inferred || shape[axis] % batch !== 0) {
        g.nodes.push(node);
        continue;
      }
      const perExample = g.ints(shape.map((length, i) => (i === axis ? length / batch : 0)));
      const scaled = g.plus(g.times(perExample, size), g.ints(shape.with(axis, 0)));
      g.nodes.push({ ...node, inputs: node.inputs.with(SHAPE_INPUT.get(node.op) ?? 0, scaled) });
    }
    const freed = withBatch(
      { ...graph, nodes: g.nodes, constants: new Map([...graph.constants, ...g.constants]) },
      'batch',
    );
    if (await agrees(graph, freed, dims)) return freed;
  }
  return graph;
}
