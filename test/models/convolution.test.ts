/** Differences of one large loss are too coarse for wide layers, so these are checked against sums written out. */
import { expect, test } from 'vitest';
import { product } from '../../src/trainer/arrays.js';
import { convolutionOf } from '../../src/trainer/autodiff/conv/method.js';
import { winograd } from '../../src/trainer/autodiff/conv/winograd.js';
import { floatsOf } from '../../src/trainer/onnx/graph.js';
import { graphOf, modelOf, node, randomTensor, relativeError } from './graphs.js';

const [CHANNELS, FILTERS] = [48, 50];

test.each([
  { batch: 8, height: 7, width: 8, pads: [1, 1, 1, 1] },
  { batch: 4, height: 14, width: 10, pads: [0, 2, 0, 0] },
  { batch: 32, height: 3, width: 4, pads: [1, 1, 1, 1] },
  { batch: 3, height: 9, width: 13, pads: [3, 0, 1, 2] },
])("Winograd's method gives the plain sums: %j", async ({ batch, height, width, pads }) => {
  const [rows, columns] = [height + pads[0] + pads[2] - 2, width + pads[1] + pads[3] - 2];
  const weights = {
    image: randomTensor('image', [batch, CHANNELS, height, width]),
    kernel: randomTensor('kernel', [FILTERS, CHANNELS, 3, 3]),
    bias: randomTensor('bias', [FILTERS]),
  };
  const conv = node('Conv', ['image', 'kernel', 'bias'], 'z', { pads });
  const outputDims = [batch, FILTERS, rows, columns];
  expect(winograd.suits(convolutionOf(conv, weights.image.dims, weights.kernel.dims, outputDims))).toBe(true);

  const [image, kernel, bias] = Object.values(weights).map(floatsOf);
  const targets = floatsOf(randomTensor('targets', outputDims));
  const expected = { loss: 0, image: new Float64Array(image.length), kernel: new Float64Array(kernel.length) };
  for (let at = 0; at < targets.length; at++) {
    const [column, row] = [at % columns, Math.floor(at / columns) % rows];
    const [filter, example] = [
      Math.floor(at / (rows * columns)) % FILTERS,
      Math.floor(at / product(outputDims.slice(1))),
    ];
    const eachTerm = (use: (pixel: number, tap: number) => void): void => {
      for (let i = 0; i < CHANNELS * 9; i++) {
        const y = row + (Math.floor(i / 3) % 3) - pads[0];
        const x = column + (i % 3) - pads[1];
        if (y < 0 || y >= height || x < 0 || x >= width) continue;
        use(((example * CHANNELS + Math.floor(i / 9)) * height + y) * width + x, filter * CHANNELS * 9 + i);
      }
    };
    let error = bias[filter] - targets[at];
    eachTerm((pixel, tap) => {
      error += image[pixel] * kernel[tap];
    });
    expected.loss += error ** 2 / targets.length;
    eachTerm((pixel, tap) => {
      expected.image[pixel] += (2 * error * kernel[tap]) / targets.length;
      expected.kernel[tap] += (2 * error * image[pixel]) / targets.length;
    });
  }

  const model = modelOf(graphOf([1], [conv, node('Add', ['z', 'x'], 'y')], weights), { loss: 'mse' });
  const { loss, gradients } = await model.backward({ data: new Float32Array(1), dims: [1] }, targets);
  expect(loss / expected.loss).toBeCloseTo(1, 5);
  expect(relativeError(gradients.get('image'), expected.image)).toBeLessThan(3e-6);
  expect(relativeError(gradients.get('kernel'), expected.kernel)).toBeLessThan(3e-6);
  await model.dispose();
});
