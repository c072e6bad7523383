import { expect, test } from 'vitest';
import { type BatchOptions, batches, epochIndices } from '../../src/trainer/data/batches.js';
import { arrayDataset } from '../../src/trainer/data/dataset.js';
import { printProgress } from '../../src/trainer/run/progress.js';

test('a step covers the same examples at any world size, and an epoch repeats none', () => {
  const steps = (size: number, epoch = 0, offset = 0): number[][] => {
    const plan = { size, batchSize: 12 / size, seed: 5, epoch, offset };
    const ranks = Array.from({ length: size }, (_, rank) => epochIndices(101, { ...plan, rank }));
    return ranks[0].map((_, step) => ranks.flatMap((mine) => [...mine[step]]));
  };
  expect(new Set(steps(1).flat()).size).toBe(96);
  expect(steps(3)).toEqual(steps(1));
  expect(steps(4, 0, 24)).toEqual(steps(1).slice(2));
  expect(steps(1, 1)).not.toEqual(steps(1));
});

async function viewsOf(values: Uint8Array | Float32Array, shape: number[], options: BatchOptions): Promise<string[]> {
  const dataset = arrayDataset(values, shape, Int32Array.of(0));
  const views = new Set<string>();
  for (let epoch = 0; epoch < 200; epoch++) {
    for await (const { batch } of batches(dataset, [Uint32Array.of(0)], { ...options, epoch }))
      views.add(batch.data.join(''));
  }
  return [...views].sort();
}

test('crop and flip give every shift and mirror image, and nothing else', async () => {
  const image = Float32Array.of(1, 2, 3, 4);
  expect(await viewsOf(image, [1, 2, 2], {})).toEqual(['1234']);
  expect(await viewsOf(image, [1, 2, 2], { flip: true })).toEqual(['1234', '2143']);
  const shifts = ['0001', '0012', '0020', '0103', '0300', '1234', '2040', '3400', '4000'];
  expect(await viewsOf(image, [1, 2, 2], { crop: 1 })).toEqual(shifts);
  await expect(viewsOf(image, [4], { flip: true })).rejects.toThrow(/need images/);
});

test('pixels are scaled to 1, then normalised by channel', async () => {
  const options = { mean: [0, -1], std: [0.5, 0.25] };
  expect(await viewsOf(Uint8Array.of(0, 255, 0, 255), [2, 1, 2], options)).toEqual(['0248']);
});

test('the next batch is being read while this one is used', async () => {
  const whole = arrayDataset(new Float32Array(3), [1], Int32Array.of(0, 1, 2));
  const read: number[] = [];
  const dataset = { ...whole, read: (index: number) => whole.read(read.push(index) - 1) };
  await batches(dataset, [Uint32Array.of(2), Uint32Array.of(0), Uint32Array.of(1)]).next();
  expect(read).toEqual([2, 0]);
});

test('progress is a bar on a terminal and plain lines elsewhere', () => {
  const printed = (terminal: object): string => {
    const parts: string[] = [];
    const write = (part: string): boolean => parts.push(part) > 0;
    const progress = printProgress({ ...terminal, write });
    const figures = { epoch: 1, epochs: 2, steps: 3, learningRate: 0.1, imagesPerSecond: 1500, secondsLeft: 65 };
    for (const step of [1, 2, 3]) progress.step({ ...figures, step, loss: step });
    return parts.join('');
  };
  expect(printed({}).split('\n')).toEqual([
    'epoch 1/2  step 1/3  loss 1.000  1500 images/s  1 min 5 s left',
    'epoch 1/2  step 3/3  loss 2.500  1500 images/s  1 min 5 s left',
    '',
  ]);
  process.env.TERM = 'xterm';
  expect(printed({ isTTY: true, columns: 100 })).toMatch(/^\r.*█{8}░{16} 1\/3.*\r.*█{24} 3\/3[^\n]*$/);
});
