import { expect, test } from 'vitest';
import type { BackwardResult } from '../../src/trainer/models/api.js';
import { buildModel } from '../../src/trainer/models/index.js';
import { DataType, floatTensor, tensorOf } from '../../src/trainer/onnx/graph.js';
import { graphOf, modelOf, node, randomBatch, randomTensor } from './graphs.js';

const images = (count: number) => randomBatch('images', [count, 3, 8, 8]);
const copied = ({ loss, gradients }: BackwardResult) => ({
  loss,
  gradients: [...gradients].map(([name, g]) => [name, [...g]]),
});

test('batch shapes may vary, and calls may overlap', async () => {
  const model = await buildModel('resnet8');
  const run = (count: number) => model.backward(images(count), new Int32Array(count));
  const first = copied(await run(4));
  const losses = (await Promise.all([run(3), run(1), run(2)])).map(({ loss }) => loss);
  expect(new Set(losses).size).toBe(3);
  expect(copied(await run(4))).toEqual(first);
  await model.dispose();
  await expect(run(4)).rejects.toMatchObject({ code: 'ERR_CLOSED' });
});

test('frozen parameters become buffers, and the others keep their gradients', async () => {
  const whole = await buildModel('resnet8');
  const frozen = await buildModel('resnet8', { freeze: ['conv1', 'bn1', 'layer1', '*.bias'] });
  const kept = [...whole.parameters.keys()].filter((name) => /^(layer[23]|fc).*weight$/.test(name));
  expect([...frozen.parameters.keys()]).toEqual(kept);
  expect(frozen.buffers.get('conv1.weight')).toEqual(whole.parameters.get('conv1.weight'));
  const [all, some] = await Promise.all([whole, frozen].map((model) => model.backward(images(2), Int32Array.of(1, 2))));
  expect(copied(some).gradients).toEqual(copied(all).gradients.filter(([name]) => kept.includes(name as string)));
  await Promise.all([whole.dispose(), frozen.dispose()]);
});

test('dropout follows from seed, step and rank, and is off in evaluation', async () => {
  const size = 4000;
  const graph = () =>
    graphOf(
      ['n', size],
      [node('Mul', ['x', 'w'], 'z'), node('Dropout', ['z', 'ratio', 'on'], ['y', 'mask'])],
      { w: floatTensor(Array(size).fill(1)), ratio: floatTensor([0.25], []) },
      { on: tensorOf(DataType.bool, Uint8Array.of(1), []) },
    );
  const batch = { data: new Float32Array(size).fill(1), dims: [1, size] };
  const pass = async (seed: number, step: number, rank: number) => {
    const model = modelOf(graph(), { seed, loss: 'mse' });
    const { loss, gradients } = await model.backward(batch, new Float32Array(size), { step, rank });
    expect([...model.parameters.keys()]).toEqual(['w']);
    expect((await model.predict(batch)).data).toEqual(batch.data);
    await model.dispose();
    return { loss, kept: [...(gradients.get('w') as Float32Array)].map((g) => Number(g > 0)).join('') };
  };
  const first = await pass(1, 7, 0);
  expect(await pass(1, 7, 0)).toEqual(first);
  for (const other of [await pass(2, 7, 0), await pass(1, 8, 0), await pass(1, 7, 1)])
    expect(other.kept).not.toBe(first.kept);
  // Three quarters of the elements are left, each scaled by 4/3.
  expect(first.loss).toBeCloseTo(4 / 3, 1);
});

test('Relu and Clip pass no gradient at exactly 0, as in PyTorch', async () => {
  const bounds = { low: floatTensor([0], []), high: floatTensor([6], []) };
  const nodes = [node('Relu', ['w'], 'a'), node('Clip', ['w', 'low', 'high'], 'b'), node('Sum', ['a', 'b', 'x'], 'y')];
  const model = modelOf(graphOf([1], nodes, { w: floatTensor([0, 1e-30]) }, bounds), { loss: 'mse' });
  const { gradients } = await model.backward({ data: Float32Array.of(1), dims: [1] }, new Float32Array(2));
  expect(gradients.get('w')).toEqual(Float32Array.of(0, 2));
  await model.dispose();
});

test('an operator without a rule is named before training, unless no gradient must pass it', () => {
  const graph = graphOf(
    ['n', 3],
    [
      node('Mul', ['x', 'first'], 'a'),
      node('Atan', ['a'], 'b'),
      node('Sinh', ['b'], 'c'),
      node('Mul', ['c', 'last'], 'y'),
    ],
    { first: randomTensor('first', [3]), last: randomTensor('last', [3]) },
  );
  expect(() => modelOf(graph)).toThrow('no gradient rule for Atan (node "make b"), Sinh (node "make c")');
  expect([...modelOf(graph, { freeze: ['first'] }).parameters.keys()]).toEqual(['last']);
});

test('a bound that follows from a parameter is refused, not taken as fixed', () => {
  const nodes = [
    node('Mul', ['x', 'w'], 'a'),
    node('ReduceMean', ['a'], 'low', { keepdims: 0 }),
    node('Clip', ['a', 'low'], 'y'),
  ];
  expect(() => modelOf(graphOf(['n', 3], nodes, { w: randomTensor('w', [3]) }))).toThrow(
    'input 1 of Clip (node "make y")',
  );
});

test('mistakes are named, and leave the model as it was', async () => {
  await expect(buildModel('resnet9')).rejects.toThrow(/unknown model "resnet9".*resnet8/);
  await expect(buildModel('resnet8', { classes: 0 })).rejects.toThrow(/classes must be/);
  await expect(buildModel('resnet8', { loss: 'l1' as never })).rejects.toThrow('cross-entropy, mse, bce');
  await expect(buildModel('resnet8', { freeze: ['layer'] })).rejects.toThrow('"layer" matches no parameter');
  await expect(buildModel('resnet8', { freeze: ['*'] })).rejects.toThrow('no parameter to train');

  const model = await buildModel('resnet8');
  const two = Int32Array.of(0, 1);
  await expect(model.backward(randomBatch('grey', [2, 1, 8, 8]), two)).rejects.toThrow('takes [any, 3, any, any]');
  await expect(model.backward({ ...images(2), data: new Float32Array(5) }, two)).rejects.toThrow('384 values, not 5');
  await expect(model.backward(images(3), two)).rejects.toThrow('needs 3 labels, not 2');
  await expect(model.backward(images(2), Int32Array.of(0, 10))).rejects.toThrow('label 10 of example 1');
  await expect(model.backward(images(2), Int32Array.of(-1, 0))).rejects.toThrow(RangeError);
  await expect(model.backward(images(2), Float32Array.of(0, 1))).rejects.toThrow(TypeError);
  expect(() => model.bindGradients(new Map())).toThrow('the gradient of "conv1.weight"');
  expect(() => model.bindGradients(model.parameters, [['fc.bias'], ['fc.bias']])).toThrow('appears twice');
  expect(model.buffers).toEqual((await buildModel('resnet8')).buffers);
  expect((await model.backward(images(2), two)).loss).toBeGreaterThan(0);
  await model.dispose();
});
