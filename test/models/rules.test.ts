import { expect, test } from 'vitest';
import { RULES } from '../../src/trainer/autodiff/rules/index.js';
import { randomWords, uniform } from '../../src/trainer/models/random.js';
import { intTensor, range, type Tensor } from '../../src/trainer/onnx/graph.js';
import { expectGradients, graphOf, modelOf, node, randomBatch, randomTensor, spacedTensor } from './graphs.js';
import { CASES, type Case } from './rule-cases.js';

async function check([op, operands, attributes, outputs = 1]: Case): Promise<void> {
  const weights: Record<string, Tensor> = {};
  const constants: Record<string, Tensor> = {};
  const inputs = operands.map((operand, i) => {
    const name = `input${i}`;
    if (operand === null) return '';
    if ('fixed' in operand) constants[name] = operand.fixed;
    else weights[name] = 'parameter' in operand ? operand.parameter : spacedTensor(name, operand);
    return name;
  });
  const results = range(outputs).map((i) => `output${i}`);
  const nodes = [node(op, inputs, results, attributes), node('Add', [results[op === 'Split' ? 1 : 0], 'x'], 'y')];
  const model = modelOf(graphOf([1], nodes, weights, constants), { loss: 'mse' });
  const batch = { data: new Float32Array(1), dims: [1] };
  const { data } = await model.predict(batch);
  const noise = uniform(['targets'], data.length, 1);
  const targets = data.map((value, i) => value + noise[i] + 0.3);
  await expectGradients(model, batch, targets);
  await model.dispose();
}

const label = ([op, operands, attributes = {}]: Case): string =>
  `${op} ${JSON.stringify([operands.filter(Array.isArray), attributes])}`;

test('every rule has a case', () => {
  expect(new Set(CASES.map(([op]) => op))).toEqual(new Set(RULES.keys()));
});

test.each(CASES.map((entry) => [label(entry), entry] as const))('%s', (_, entry) => check(entry));

test.each(range(40))('a convolution of random geometry, seed %i', async (seed) => {
  const words = [...randomWords(['conv', seed], 20)];
  const pick = (low: number, high: number): number => low + ((words.pop() as number) % (high - low + 1));
  const pair = (low: number, high: number): number[] => [pick(low, high), pick(low, high)];
  const [group, channels, filters] = [pick(1, 2), pick(1, 5), pick(1, 5)];
  const [kernel, strides, dilations, pads] = [pair(1, 3), pair(1, 3), pair(1, 2), [...pair(0, 2), ...pair(0, 2)]];
  const image = [pick(1, 3), group * channels, ...pair(5, 8)];
  await check(['Conv', [image, [group * filters, channels, ...kernel]], { group, strides, dilations, pads }]);
});

test('shared weights, a value read twice, and shapes computed at run time, under cross-entropy', async () => {
  const nodes = [
    node('Shape', ['w'], 'size'),
    node('MatMul', ['x', 'w'], 'a'),
    node('Mul', ['a', 'a'], 'b'),
    node('Gemm', ['b', 'w', 'bias'], 'c', { transB: 1 }),
    node('Shape', ['c'], 'rows', { end: 1 }),
    node('Slice', ['size', 'one', 'two'], 'columns'),
    node('Concat', ['rows', 'columns'], 'shape', { axis: 0 }),
    node('Reshape', ['c', 'shape'], 'd'),
    node('Add', ['d', 'a'], 'y'),
  ];
  const weights = { w: randomTensor('w', [4, 4]), bias: randomTensor('bias', [4]) };
  const model = modelOf(graphOf(['n', 4], nodes, weights, { one: intTensor([1]), two: intTensor([2]) }));
  await expectGradients(model, randomBatch('x', [3, 4]), Int32Array.of(0, 3, 1));
  await model.dispose();
});

// The convolution's gradient is added to the shortcut's as it is written, by whichever kernel the runtime picks.
test.each([
  { image: [2, 4, 9, 8], kernel: [4, 1, 3, 3], threads: 1 },
  { image: [2, 4, 9, 8], kernel: [4, 1, 3, 3], threads: 2 },
  { image: [1, 4, 9, 8], kernel: [4, 2, 3, 3], threads: 2 },
  { image: [1, 4, 11, 10], kernel: [4, 4, 1, 1], threads: 2 },
  { image: [2, 3, 9], kernel: [3, 3, 3], threads: 1 },
  { image: [1, 2, 4, 3, 3], kernel: [2, 2, 3, 3, 3], threads: 1 },
])('a convolution with a shortcut around it: %j', async ({ image, kernel, threads }) => {
  const attributes = { group: image[1] / kernel[1], pads: Array(2 * image.length - 4).fill((kernel[2] - 1) / 2) };
  const nodes = [node('Conv', ['image', 'kernel'], 'a', attributes), node('Sum', ['a', 'image', 'x'], 'y')];
  const weights = { image: randomTensor('image', image), kernel: randomTensor('kernel', kernel) };
  const model = modelOf(graphOf([1], nodes, weights), { loss: 'mse', threads });
  await expectGradients(model, randomBatch('x', [1]), randomBatch('targets', image).data, 0.05);
  await model.dispose();
});
