/** Each rewritten graph is compared with a twin in which an Identity after every node keeps the rewrites from applying. */
import { expect, test } from 'vitest';
import { trainingGraph } from '../../src/trainer/autodiff/training-graph.js';
import { type Dims, floatsOf, floatTensor, type Graph, type Node } from '../../src/trainer/onnx/graph.js';
import { graphOf, modelOf, node, randomBatch, randomTensor, relativeError } from './graphs.js';

const DIMS = [3, 4, 22, 20];

/** Builds a graph from convolutions that each have a batch normalisation. `x` first passes a trained offset. */
function network(
  body: (conv: (name: string, x: string, kernel: Dims, stride?: number) => Node[]) => Node[],
  offset = 0,
) {
  const weights = { offset: floatTensor(Array(4).fill(offset), [4, 1, 1]) };
  const nodes = body((name, x, kernel, stride = 1) => {
    const vectors = ['scale', 'shift', 'mean', 'variance'].map((part) => `${name}.${part}`);
    Object.assign(weights, { [`${name}.kernel`]: randomTensor(name, kernel) });
    for (const vector of vectors) Object.assign(weights, { [vector]: randomTensor(vector, [kernel[0]]) });
    const window = { strides: [stride, stride], pads: Array(4).fill((kernel[2] - 1) / 2) };
    return [
      node('Conv', [x, `${name}.kernel`], `${name}.raw`, window),
      node('BatchNormalization', [`${name}.raw`, ...vectors], [name, `${name}.1`, `${name}.2`], { training_mode: 1 }),
    ];
  });
  return graphOf(['n', ...DIMS.slice(1)], [node('Add', ['x', 'offset'], 'in'), ...nodes], weights);
}

function unfusable(graph: Graph): Graph {
  const nodes = graph.nodes.flatMap((each) => {
    const inner = `${each.outputs[0]}.inner`;
    return [
      { ...each, outputs: each.outputs.with(0, inner) },
      { ...node('Identity', [inner], each.outputs[0]), name: inner },
    ];
  });
  const weights = [...graph.weights].map(([name, t]) => [name, floatTensor(floatsOf(t).slice(), t.dims)] as const);
  return { ...graph, nodes, weights: new Map(weights) };
}

const bottleneck = () =>
  network((conv) => [
    ...conv('narrow', 'in', [3, 4, 3, 3]),
    node('Relu', ['narrow'], 'active'),
    ...conv('wide', 'active', [12, 3, 1, 1]),
    ...conv('shortcut', 'in', [12, 4, 1, 1]),
    node('Add', ['wide', 'shortcut'], 'sum'),
    node('Relu', ['sum'], 'y'),
  ]);
const stem = () =>
  network((conv) => [
    ...conv('stem', 'in', [5, 4, 3, 3], 2),
    node('Relu', ['stem'], 'active'),
    node('MaxPool', ['active'], 'y', { kernel_shape: [3, 3], strides: [2, 2], pads: [1, 1, 1, 1] }),
  ]);
const winograd = () => network((conv) => [...conv('wide', 'in', [32, 4, 1, 1]), ...conv('y', 'wide', [32, 32, 3, 3])]);
const readTwice = () =>
  network((conv) => [...conv('a', 'in', [8, 4, 1, 1]), node('Relu', ['a'], 'b'), node('Mul', ['a', 'b'], 'y')]);

async function operators(graph: Graph, dims: Dims): Promise<string> {
  const parameters = [...graph.weights.keys()].filter((name) => !/mean|variance/.test(name));
  const objective = { loss: 'mse', parameters, groups: [], synchronised: false, classAxis: () => 1 } as const;
  const { nodes } = (await trainingGraph(graph, [dims], objective)).graph;
  return nodes.map(({ op, outputs }) => `${op}:${outputs[0]}`).join(' ');
}

test.each([
  ['a bottleneck with a projected shortcut', bottleneck, DIMS, /FusedConv:\S*forward/],
  ['a stem that pools', stem, DIMS, /MaxPool:active Relu:y/],
  ["a gain on Winograd's weights", winograd, DIMS.with(0, 6), /make y\/statistic\S*gain/],
  ['a normalised value that is read twice', readTwice, DIMS, /FusedConv:\S*forward.* Relu:b/],
])('%s gives what its plain nodes give', async (_, make, dims, sign) => {
  expect(await operators(make(), dims)).toMatch(sign);
  expect(await operators(unfusable(make()), dims)).not.toMatch(sign);
  const [fused, plain] = [make(), unfusable(make())].map((graph) => modelOf(graph, { loss: 'mse' }));
  const batch = randomBatch('x', dims);
  const targets = randomBatch('targets', (await plain.predict(batch)).dims).data;
  const [actual, expected] = [await fused.backward(batch, targets), await plain.backward(batch, targets)];
  expect(actual.loss / expected.loss).toBeCloseTo(1, 4);
  const largest = Math.max(...[...expected.gradients.values()].map((gradient) => Math.hypot(...gradient)));
  for (const [name, gradient] of expected.gradients) {
    // A shift before a normalisation has no effect, and its gradient is only rounding.
    const allowed = 1e-4 + (1e-5 * largest) / Math.hypot(...gradient);
    expect(relativeError(actual.gradients.get(name), gradient), name).toBeLessThan(allowed);
  }
  for (const [name, buffer] of plain.buffers)
    expect(relativeError(fused.buffers.get(name), buffer), name).toBeLessThan(1e-5);
  await Promise.all([fused.dispose(), plain.dispose()]);
});

test('on an input far from zero, a fused convolution rounds no worse than its plain nodes', async () => {
  const run = async (offset: number, form = (graph: Graph) => graph) => {
    const graph = network((conv) => conv('y', 'in', [8, 4, 1, 1]), offset);
    const model = modelOf(form(graph), { loss: 'mse' });
    const { gradients } = await model.backward(randomBatch('x', DIMS), randomBatch('targets', DIMS.with(1, 8)).data);
    await model.dispose();
    return gradients.get('y.kernel');
  };
  // The normalisation takes the offset out again, so only rounding tells the results apart.
  const exact = await run(0, unfusable);
  expect(relativeError(await run(50), exact)).toBeLessThan(relativeError(await run(50, unfusable), exact));
});
