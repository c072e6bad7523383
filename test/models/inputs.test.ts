/** Several inputs, integer inputs, and the losses that go with them. */
import { expect, test } from 'vitest';
import { buildTransformer } from '../../src/trainer/models/index.js';
import { DataType, floatTensor, type Graph, intTensor } from '../../src/trainer/onnx/graph.js';
import { expectGradients, graphOf, modelOf, node, randomBatch, randomTensor, relativeError } from './graphs.js';

/** Sums the embeddings of the tokens that a mask lets through. */
const bagOfWords = (): Graph => ({
  ...graphOf(
    [],
    [
      node('Gather', ['table', 'ids'], 'words'),
      node('Unsqueeze', ['mask', 'last'], 'kept'),
      node('Where', ['kept', 'words', 'zero'], 'masked'),
      node('ReduceSum', ['masked', 'second'], 'y', { keepdims: 0 }),
    ],
    { table: floatTensor([1, 2, 10, 20, 100, 200, 7, 7], [4, 2]) },
    { last: intTensor([-1]), second: intTensor([1]), zero: floatTensor([0], []) },
  ),
  inputs: [
    { name: 'ids', type: DataType.int64, dims: ['batch', 'length'] },
    { name: 'mask', type: DataType.bool, dims: ['batch', 'length'] },
  ],
});
const IDS = [1, 1, 0, 1, 2, 3];
const ids = (data: Int32Array | BigInt64Array | Float32Array = Int32Array.from(IDS)) => ({ data, dims: [2, 3] });
const mask = { data: Int32Array.of(1, 1, 1, 1, 1, 0), dims: [2, 3] };

/** The output is the parameter `w` itself, so that losses can be worked out by hand. */
const bare = (values: number[], dims: number[]) =>
  graphOf([1], [node('Add', ['w', 'x'], 'y')], { w: floatTensor(values, dims) });
const ZERO = { data: new Float32Array(1), dims: [1] };
const near = (values: number[]) => values.map((value) => expect.closeTo(value, 6));

test('an id that repeats gathers all its gradients, whatever array holds the ids', async () => {
  const model = modelOf(bagOfWords(), { loss: 'mse', threads: 2 });
  expect(model.inputs).toEqual([
    { name: 'ids', type: 'int64', shape: [undefined] },
    { name: 'mask', type: 'bool', shape: [undefined] },
  ]);
  expect([...(await model.predict({ mask, ids: ids() })).data]).toEqual([21, 42, 110, 220]);
  // The errors are 2, 4 and 20, 40, and the gradient of each output is half its error.
  const targets = Float32Array.of(19, 38, 90, 180);
  for (const data of [Int32Array.from(IDS), BigInt64Array.from(IDS, BigInt), Float32Array.from(IDS)]) {
    const { gradients } = await model.backward({ ids: ids(data), mask }, targets);
    expect(gradients.get('table')).toEqual(Float32Array.of(1, 2, 12, 24, 10, 20, 0, 0));
  }
  await model.dispose();
});

test('mistakes in inputs are named', async () => {
  const model = modelOf(bagOfWords(), { loss: 'mse' });
  const withId = (id: number) => ({ ids: ids(Float32Array.from(IDS).with(4, id)), mask });
  const cases: [Parameters<typeof model.predict>[0], string][] = [
    [ids(), 'takes "ids", "mask"; give an object'],
    [{ ids: ids() }, 'the input "mask" is missing'],
    [{ ids: ids(), mask, kind: mask }, 'there is no input "kind"'],
    [withId(4), 'from 0 to 3, but has 4 at 4'],
    [withId(-1), 'from 0 to 3, but has -1 at 4'],
    [withId(0.5), 'whole numbers'],
    [{ ids: ids(), mask: ids() }, 'from 0 to 1, but has 2'],
    [{ ids: ids(), mask: { data: new Int32Array(3), dims: [1, 3] } }, '"mask" has 1 along the axis "batch"'],
  ];
  for (const [inputs, message] of cases) await expect(model.predict(inputs)).rejects.toThrow(message);
  await expect(
    model.backward({ ids: ids(), mask }, new Float32Array(4), { syncBatchnorm: 1 } as never),
  ).rejects.toThrow('did you mean syncBatchNorm');
});

test.each([
  { classAxis: -1, dims: [1, 3, 2], order: [0, 1, 2, 3, 4, 5] },
  { classAxis: 1, dims: [1, 2, 3], order: [0, 2, 4, 1, 3, 5] },
] as const)(
  'cross-entropy for each place skips −100, with classes on axis $classAxis',
  async ({ classAxis, dims, order }) => {
    const arranged = (values: number[]) => order.map((place) => values[place]);
    // The three places have the probabilities 1/4 and 3/4, 0 and 1, and 4/5 and 1/5.
    const logits = arranged([0, Math.log(3), -Infinity, 0, Math.log(4), 0]);
    const expected = -(Math.log(3 / 4) + Math.log(1 / 5));
    // Without the option, the number of labels tells the axis.
    for (const options of [{ classAxis }, {}]) {
      const model = modelOf(bare(logits, [...dims]), options);
      const { loss, gradients } = await model.backward(ZERO, BigInt64Array.of(1n, -100n, 1n), { weight: 4 });
      expect(loss).toBeCloseTo(expected / 2, 6);
      expect([...(gradients.get('w') ?? [])]).toEqual(near(arranged([0.5, -0.5, 0, 0, 1.6, -1.6])));
      expect(await model.score(ZERO, Int32Array.of(1, -100, 1))).toEqual({
        loss: expect.closeTo(expected, 6),
        correct: 1,
        count: 2,
      });
      const nothing = await model.backward(ZERO, new Int32Array(3).fill(-100));
      expect([nothing.loss, ...(nothing.gradients.get('w') ?? [])]).toEqual(near(Array(7).fill(0)));
      await model.dispose();
    }
  },
);

test('bce takes logits of any size, and labels from 0 to 1', async () => {
  const model = modelOf(bare([0, Math.log(3), 200, -200], [1, 4]), { loss: 'bce' });
  const labels = Float32Array.of(0.25, 1, 0, 0);
  const total = Math.log(2) + Math.log(4 / 3) + 200;
  const { loss, gradients } = await model.backward(ZERO, labels);
  expect(loss).toBeCloseTo(total / 4, 4);
  expect([...(gradients.get('w') ?? [])]).toEqual(near([0.25 / 4, -0.25 / 4, 1 / 4, 0]));
  expect(await model.score(ZERO, labels)).toEqual({ loss: expect.closeTo(total, 5), correct: 3, count: 4 });
  await expect(model.backward(ZERO, Int32Array.of(0, 255, 0, 0))).rejects.toThrow('label 1 is 255');
  await model.dispose();
});

test('where the number of labels fits either axis, the last layer tells where the classes are', () => {
  const axisOf = (...nodes: Graph['nodes']) => {
    const graph = graphOf(['n', 3, 3], [...nodes], {
      w: randomTensor('w', nodes[0].op === 'Conv' ? [3, 3, 1] : [3, 3]),
    });
    const model = modelOf({ ...graph, outputs: [{ ...graph.outputs[0], dims: ['n', 3, 3] }] });
    expect(model.notes).toEqual([expect.stringContaining('set classAxis')]);
    return model.classAxis;
  };
  const swap = node('Transpose', ['a'], 'y', { perm: [0, 2, 1] });
  expect(axisOf(node('MatMul', ['x', 'w'], 'a'), node('Relu', ['a'], 'y'))).toBe(-1);
  expect(axisOf(node('MatMul', ['x', 'w'], 'a'), swap)).toBe(1);
  expect(axisOf(node('Conv', ['x', 'w'], 'y'))).toBe(1);
  expect(axisOf(node('Conv', ['x', 'w'], 'a'), swap)).toBe(-1);
});

test('the built-in transformer has right gradients, and sees no later token', async () => {
  const model = await buildTransformer({ vocabulary: 5, context: 4, width: 8, heads: 2, layers: 1 });
  for (const [name, values] of model.parameters) values.set(randomBatch(name, [values.length]).data);
  // A key's bias adds the same to every score of a query, so its gradient is zero.
  model.buffers.set('blocks.0.key.bias', model.parameters.get('blocks.0.key.bias') as Float32Array);
  model.parameters.delete('blocks.0.key.bias');
  const tokens = (...values: number[]) => ({ data: Int32Array.from(values), dims: [1, values.length] });
  await expectGradients(model, tokens(1, 3, 1, 0), Int32Array.of(3, 1, 0, 4));
  const [long, short] = [await model.predict(tokens(1, 3, 1, 0)), await model.predict(tokens(1, 3))];
  expect(relativeError(long.data.subarray(0, 10), short.data)).toBeLessThan(1e-5);
  await expect(model.predict(tokens(0, 0, 0, 0, 0))).rejects.toThrow('context is 4 tokens, but the batch has 5');
  await model.dispose();
});
