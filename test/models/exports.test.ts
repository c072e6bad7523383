/** Files as exporters really write them: old opsets, folded weights, and endings that a loss would repeat. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InferenceSession, Tensor } from 'onnxruntime-node';
import { afterAll, expect, test } from 'vitest';
import type { Batch, ModelOptions } from '../../src/trainer/models/api.js';
import { loadModel } from '../../src/trainer/models/index.js';
import {
  DataType,
  floatsOf,
  floatTensor,
  type Graph,
  intTensor,
  type Node,
  range,
} from '../../src/trainer/onnx/graph.js';
import { decodeWire, encodeWire } from '../../src/trainer/onnx/schema.js';
import { encodeModel } from '../../src/trainer/onnx/write.js';
import { expectGradients, graphOf, modelOf, node, randomBatch, randomTensor, relativeError } from './graphs.js';

const folder = mkdtempSync(join(tmpdir(), 'sealring-exports-'));
const path = join(folder, 'model.onnx');
afterAll(() => rmSync(folder, { recursive: true }));

async function load(graph: Graph, options: ModelOptions = {}, opset = 17) {
  writeFileSync(path, encodeWire(Object.assign(decodeWire(encodeModel(graph, opset)), { producer: 'pytorch' })));
  const printed: string[] = [];
  const model = await loadModel(path, { ...options, onNote: (note) => printed.push(note) });
  expect(printed).toEqual(model.notes);
  return model;
}

const named = (name: string, each: Node): Node => ({ ...each, name });
const noteWith = (pattern: RegExp) => [expect.stringMatching(pattern)];

/** What the runtime makes of the file itself, one example at a time. */
async function plainOutput({ data, dims }: Batch): Promise<number[]> {
  const session = await InferenceSession.create(path, { intraOpNumThreads: 1, logSeverityLevel: 3 });
  const size = data.length / dims[0];
  const values: number[] = [];
  for (const i of range(dims[0])) {
    const { y } = await session.run({ x: new Tensor(data.slice(i * size, (i + 1) * size), dims.with(0, 1)) });
    values.push(...(y.data as Float32Array));
  }
  await session.release();
  return values;
}

test.each([7, 9, 10, 11, 12])('opset %i, as the model zoo has it, computes what the file says', async (opset) => {
  const from = (version: number, newer: Node, older: Node): Node => (opset >= version ? newer : older);
  const enlarge =
    opset >= 11
      ? node('Resize', ['d', 'none', 'scales'], 'e', { mode: 'linear' })
      : from(
          9,
          node(opset === 9 ? 'Upsample' : 'Resize', ['d', 'scales'], 'e', { mode: 'linear' }),
          node('Upsample', ['d'], 'e', { scales: { floats: [1, 1, 2, 2] } }),
        );
  const nodes = [
    from(
      11,
      node('Pad', ['x', 'pads'], 'a'),
      node('Pad', ['x'], 'a', { pads: [0, 0, 1, 0, 0, 0, 0, 1], value: { float: 0.5 } }),
    ),
    node('Conv', ['a', 'kernel'], 'b'),
    node('BatchNormalization', ['b', 'scale', 'shift', 'mean', 'variance'], 'c', opset < 9 ? { spatial: 1 } : {}),
    from(11, node('Clip', ['c', '', 'six'], 'd'), node('Clip', ['c'], 'd', { max: { float: 6 } })),
    enlarge,
    node('Split', ['e'], ['f', 'g'], { axis: 1, split: [2, 2] }),
    node('Softmax', ['f'], 'h', { axis: 2 }),
    node('Mul', ['h', 'g'], 'i'),
    from(
      10,
      node('Slice', ['i', 'starts', 'ends', 'axes'], 'j'),
      node('Slice', ['i'], 'j', { starts: [1], ends: [5], axes: [3] }),
    ),
    node('ReduceSum', ['j'], 'k', { axes: [2] }),
    node('Squeeze', ['k'], 'l', { axes: [2] }),
    node('Dropout', ['l'], ['m', 'unused'], opset < 12 ? { ratio: { float: 0.5 } } : {}),
    node('Reshape', ['m', 'flat'], 'n'),
    node('Gemm', ['n', 'head', 'bias'], 'o', { transB: 1, alpha: { float: 10 } }),
    node('Unsqueeze', ['o'], 'p', { axes: [2, 3] }),
    node('Softmax', ['p'], 'y'),
  ];
  const weights = {
    ...Object.fromEntries(['scale', 'shift', 'mean'].map((name) => [name, randomTensor(name, [4])])),
    variance: floatTensor([1, 2, 3, 4]),
    kernel: randomTensor('kernel', [4, 2, 2, 2]),
    head: randomTensor('head', [3, 8]),
    bias: randomTensor('bias', [3]),
    scales: floatTensor([1, 1, 2, 2]),
    six: floatTensor([6], []),
    none: floatTensor([]),
  };
  const lists = { pads: [0, 0, 1, 0, 0, 0, 0, 1], starts: [1], ends: [5], axes: [3], flat: [1, 8] };
  const graph = graphOf(
    [1, 2, 3, 3],
    nodes,
    weights,
    Object.fromEntries(Object.entries(lists).map(([k, v]) => [k, intTensor(v)])),
  );
  const listed = [...graph.weights, ...graph.constants].map(([name, { type, dims }]) => ({ name, type, dims }));
  const model = await load({ ...graph, inputs: [...listed, ...graph.inputs] }, {}, opset);

  expect([...model.parameters.keys()]).toEqual(['kernel', 'scale', 'shift', 'head', 'bias']);
  const batch = randomBatch('x', [3, 2, 3, 3]);
  expect(relativeError((await model.predict(batch)).data, await plainOutput(batch))).toBeLessThan(1e-5);
  await expectGradients(model, batch, Int32Array.of(0, 2, 1));
  await model.dispose();
});

const pair = (name: string) => randomTensor(name, [2]);
const OLD_FORMS = {
  rois: floatTensor([0.5, 0, 3, 2.5], [1, 4]),
  first: intTensor([0]),
  grid: randomTensor('grid', [1, 3, 3, 2]),
  mixed: floatTensor([1, 1, 0.75, 1.5]),
  scale: pair('scale'),
  bias: pair('bias'),
  scales: randomTensor('scales', [4]),
};

test.each([
  [10, [node('RoiAlign', ['x', 'rois', 'first'], 'a', { output_height: 2, output_width: 2 })]],
  [16, [node('RoiAlign', ['x', 'rois', 'first'], 'a', { output_height: 2, output_width: 2 })]],
  [16, [node('GridSample', ['x', 'grid'], 'a', { mode: 'bilinear' })]],
  [19, [node('GridSample', ['x', 'grid'], 'a', { mode: 'bicubic' })]],
  [17, [node('DFT', ['x'], 'a')]],
  [17, [node('DFT', ['x'], 'a', { axis: 2 })]],
  [10, [node('Resize', ['x', 'mixed'], 'a', { mode: 'nearest' })]],
  [10, [node('Resize', ['x', 'mixed'], 'a', { mode: 'linear' })]],
  [18, [node('GroupNormalization', ['x', 'scale', 'bias'], 'a', { num_groups: 2 })]],
  [21, [node('GroupNormalization', ['x', 'scales', 'scales'], 'a', { num_groups: 2 })]],
])('an operator of opset %i keeps the meaning that the runtime gives it there (%#)', async (opset, nodes) => {
  const constants = Object.entries(OLD_FORMS).map(([name, tensor]) =>
    node('Constant', [], name, { value: { tensor } }),
  );
  const graph = graphOf([1, 4, 4, 2], [...constants, ...nodes, node('Mul', ['a', 'w'], 'y')], { w: floatTensor([2]) });
  const model = await load(graph, { loss: 'mse' }, opset);
  const batch = randomBatch('x', [1, 4, 4, 2]);
  expect(relativeError((await model.predict(batch)).data, await plainOutput(batch))).toBeLessThan(1e-5);
  await model.dispose();
});

test('a model with two inputs and a fixed batch takes another', async () => {
  const nodes = [node('Gather', ['w', 'ids'], 'a'), node('Reshape', ['a', 'flat'], 'b'), node('Mul', ['b', 'x'], 'y')];
  const graph = graphOf([1, 4], nodes, { w: randomTensor('w', [3, 2]) }, { flat: intTensor([1, 4]) });
  const model = await load({
    ...graph,
    inputs: [{ name: 'ids', type: DataType.int32, dims: [1, 2] }, ...graph.inputs],
  });
  const inputs = { ids: { data: Int32Array.of(0, 2, 2, 2, 1, 0), dims: [3, 2] }, x: randomBatch('x', [3, 4]) };
  await expectGradients(model, inputs, Int32Array.of(0, 3, 1));
  await model.dispose();
});

const [FIRST, SECOND] = ['onnx::MatMul_8', 'onnx::MatMul_9'];
const matrix = () => randomTensor('w', [3, 3]);

/** Two linear layers, as PyTorch writes them when it has folded their weights. */
function twoLayers(names: readonly string[], biases: readonly string[], storedOnce: boolean): Graph {
  const layer = (i: number, x: string, weight: string, y: string): Node[] => [
    named(names[i], node('MatMul', [x, weight], `${y}.raw`)),
    biases[i] ? node('Add', [biases[i], `${y}.raw`], y) : node('Identity', [`${y}.raw`], y),
  ];
  const nodes = [...layer(0, 'x', FIRST, 'a'), node('Tanh', ['a'], 'b'), ...layer(1, 'b', SECOND, 'y')];
  const weights = { [FIRST]: matrix(), ...Object.fromEntries(biases.map((name) => [name, randomTensor('bias', [3])])) };
  return storedOnce
    ? graphOf(['n', 2, 3], [node('Identity', [FIRST], SECOND), ...nodes], weights)
    : graphOf(['n', 2, 3], nodes, { ...weights, [SECOND]: matrix() });
}

test.each([
  ['with a bias', ['/fc/MatMul', '/fc_1/MatMul'], ['fc.bias', 'fc.bias'], true],
  ['without a bias, inside a module', ['/block/fc/MatMul', '/block/fc_1/MatMul'], [], true],
  ['stored twice by an older exporter', ['MatMul_0', 'MatMul_3'], [], false],
])('a Linear applied twice stays one parameter: %s', async (_, names, biases, storedOnce) => {
  const model = await load(twoLayers(names, biases, storedOnce), { loss: 'mse' });
  expect([...model.parameters.keys()]).toEqual([FIRST, ...biases.slice(1)]);
  expect(model.notes).toEqual(noteWith(/applied twice.*do_constant_folding=False/));
  const [batch, targets] = [randomBatch('x', [2, 2, 3]), new Float32Array(12)];
  const apart = await modelOf(twoLayers(names, biases, false), { loss: 'mse' }).backward(batch, targets);
  const sum = apart.gradients.get(FIRST)?.map((value, i) => value + (apart.gradients.get(SECOND) ?? [])[i]);
  expect(relativeError((await model.backward(batch, targets)).gradients.get(FIRST), sum)).toBeLessThan(1e-6);
  await model.dispose();
});

test.each([
  [['/layers.0/fc/MatMul', '/layers.1/fc/MatMul'], []],
  [
    ['/fc_1/MatMul', '/fc_2/MatMul'],
    ['fc_1.bias', 'fc_2.bias'],
  ],
])('cloned layers that are still equal train apart: %s', async (names, biases) => {
  const model = await load(twoLayers(names, biases, true));
  expect([model.parameters.size, model.notes]).toEqual([2 + biases.length, []]);
});

test('transposed twins get a warning that names the export flag, and other matrices none', async () => {
  const table = randomTensor('table', [3, 2]);
  const swapped = [0, 2, 4, 1, 3, 5].map((place) => floatsOf(table)[place]);
  const notesWith = async (values: number[]) => {
    const nodes = [node('MatMul', ['x', 'wte.weight'], 'a'), node('MatMul', ['a', FIRST], 'y')];
    return (await load(graphOf(['n', 3], nodes, { 'wte.weight': table, [FIRST]: floatTensor(values, [2, 3]) }))).notes;
  };
  expect(await notesWith(swapped)).toEqual(noteWith(/"wte.weight" transposed.*do_constant_folding=False/));
  expect(await notesWith(swapped.with(2, 0))).toEqual([]);
});

const scores = node('MatMul', ['x', 'w'], 'scores');
const ending = (...nodes: Node[]) =>
  graphOf(['n', 3], [scores, ...nodes], { w: matrix() }, { same: intTensor([-1, 3]) });

test.each([
  ['Softmax', 'cross-entropy', [node('Softmax', ['scores'], 'y')]],
  [
    'Softmax',
    'cross-entropy',
    [node('Softmax', ['scores'], 'a'), node('Reshape', ['a', 'same'], 'b'), node('Identity', ['b'], 'y')],
  ],
  ['Sigmoid', 'bce', [node('Sigmoid', ['scores'], 'y')]],
] as const)('a model that ends in %s trains on its logits under %s, and keeps its ending', async (op, loss, nodes) => {
  const model = await load(ending(...nodes), { loss });
  const logits = modelOf(ending(node('Identity', ['scores'], 'y')), { loss });
  const [batch, labels] = [
    randomBatch('x', [2, 3]),
    loss === 'bce' ? Int32Array.of(0, 1, 1, 0, 0, 1) : Int32Array.of(2, 0),
  ];
  expect(model.notes).toEqual(noteWith(new RegExp(`ends in ${op}.*logits`)));
  expect(await model.backward(batch, labels)).toEqual(await logits.backward(batch, labels));
  expect(await model.score(batch, labels)).toEqual(await logits.score(batch, labels));
  const probabilities = await plainOutput(batch);
  expect(relativeError((await model.predict(batch)).data, probabilities)).toBeLessThan(1e-6);
  await model.exportOnnx(path);
  expect(await plainOutput(batch)).toEqual(probabilities);
  await Promise.all([model.dispose(), logits.dispose()]);
});

test('an ending that suits another loss is named, and mse takes any', async () => {
  const [softmax, sigmoid] = ['Softmax', 'Sigmoid'].map((op) => ending(node(op, ['scores'], 'y')));
  await expect(load(softmax, { loss: 'bce' })).rejects.toThrow('bce takes logits');
  expect((await load(sigmoid)).notes).toEqual(noteWith(/ends in Sigmoid.*bce/));
  expect((await load(softmax, { loss: 'mse' })).notes).toEqual([]);
});

test('an export in evaluation mode gets a note that names the flag, and says whether it looks untrained', async () => {
  const kernel = randomTensor('kernel', [2, 1, 1, 1]);
  const folded = (weight: string, bias: string, value: number) =>
    graphOf(['n', 1, 1, 1], [node('Conv', ['x', weight, bias], 'y')], {
      [weight]: kernel,
      [bias]: floatTensor([value, value]),
    });
  const kept = (mean: number, training_mode: number) => {
    const outputs = training_mode ? ['y', 'next mean', 'next variance'] : 'y';
    const vectors = { scale: [1, 1], shift: [0, 0], mean: [mean, 0], variance: [1, 1] };
    const nodes = [node('BatchNormalization', ['x', ...Object.keys(vectors)], outputs, { training_mode })];
    return graphOf(['n', 2], nodes, Object.fromEntries(Object.entries(vectors).map(([k, v]) => [k, floatTensor(v)])));
  };
  const [untrained, trained] = [/looks untrained.*TrainingMode\.TRAINING/, /suits fine-tuning.*TrainingMode\.TRAINING/];
  const cases: [Graph, RegExp?][] = [
    [folded('onnx::Conv_7', 'onnx::Conv_8', 0), untrained],
    [folded('conv.weight', 'conv.weight_bias', 0), untrained],
    [kept(0, 0), untrained],
    [folded('onnx::Conv_7', 'onnx::Conv_8', 0.3), trained],
    [kept(0.2, 0), trained],
    [folded('conv.weight', 'conv.bias', 0)],
    [kept(0, 1)],
  ];
  for (const [graph, note] of cases) expect((await load(graph)).notes).toEqual(note ? noteWith(note) : []);
});

test('twins and masks stay parameters for a checkpoint that has them so', async () => {
  const twins = await load(twoLayers(['/fc/MatMul', '/fc_1/MatMul'], [], true), { asStored: true });
  expect([...twins.parameters.keys()]).toEqual([FIRST, SECOND]);
  const nodes = [scores, node('Add', ['scores', 'mask'], 'y')];
  const masked = await load(graphOf(['n', 3], nodes, { w: matrix(), mask: floatTensor([0, 0, -1e9]) }), {
    asStored: true,
  });
  expect([...masked.parameters.keys()]).toEqual(['w', 'mask']);
});

test('a stored attention mask is no parameter', async () => {
  const nodes = [scores, node('Add', ['scores', 'mask'], 'y')];
  const model = await load(graphOf(['n', 3], nodes, { w: matrix(), mask: floatTensor([0, 0, -Infinity]) }));
  expect([[...model.parameters.keys()], model.notes]).toEqual([['w'], noteWith(/"mask".*kept fixed/)]);
});
