import { expect, test } from 'vitest';
import { buildModel } from '../../src/trainer/models/index.js';
import { randomBatch } from './graphs.js';

const count = (arrays: Map<string, Float32Array>): number => [...arrays.values()].reduce((sum, a) => sum + a.length, 0);

test.each([
  ['resnet18', 11_689_512, 62],
  ['resnet34', 21_797_672, 110],
  ['resnet50', 25_557_032, 161],
  ['resnet101', 44_549_160, 314],
  ['resnet152', 60_192_808, 467],
])("%s has torchvision's %i parameters in %i tensors", async (name, parameters, tensors) => {
  const model = await buildModel(name);
  expect([count(model.parameters), model.parameters.size]).toEqual([parameters, tensors]);
  const names = [...model.parameters.keys()];
  expect(names.slice(0, 4)).toEqual(['conv1.weight', 'bn1.weight', 'bn1.bias', 'layer1.0.conv1.weight']);
  expect(names.slice(-2)).toEqual(['fc.weight', 'fc.bias']);
  expect(names).toContain('layer2.0.downsample.1.bias');
  expect(model.buffers.has('layer4.1.bn2.running_var')).toBe(true);
});

test('initial weights follow from the seed, and have the intended spread', async () => {
  const weights = async (seed: number) =>
    (await buildModel('resnet20', { seed })).parameters.get('layer3.2.conv2.weight') as Float32Array;
  const first = await weights(1);
  expect(await weights(1)).toEqual(first);
  expect((await weights(2))[0]).not.toBe(first[0]);
  expect(first.reduce((sum, w) => sum + w * w, 0) / first.length / (2 / (64 * 9))).toBeCloseTo(1, 1);
});

test('resnet8 learns a batch by heart, in evaluation mode too', async () => {
  const model = await buildModel('resnet8', { channels: 1, classes: 4 });
  const batch = randomBatch('images', [8, 1, 12, 12]);
  const labels = Int32Array.of(0, 1, 2, 3, 3, 2, 1, 0);
  const losses: number[] = [];
  for (let step = 0; step < 60; step++) {
    const { loss, gradients } = await model.backward(batch, labels);
    losses.push(loss);
    for (const [name, values] of model.parameters) {
      const gradient = gradients.get(name) as Float32Array;
      for (let i = 0; i < values.length; i++) values[i] -= 0.1 * gradient[i];
    }
  }
  expect(losses[0]).toBeGreaterThan(1);
  expect(losses.at(-1)).toBeLessThan(0.05);
  const { data } = await model.predict(batch);
  const scores = (example: number) => [...data.subarray(example * 4, example * 4 + 4)];
  expect(labels.map((_, example) => scores(example).indexOf(Math.max(...scores(example))))).toEqual(labels);
  await model.dispose();
});

test('a bottleneck network gives every parameter a finite gradient', async () => {
  const model = await buildModel('resnet50', { classes: 3 });
  const { gradients } = await model.backward(randomBatch('images', [2, 3, 40, 36]), Int32Array.of(0, 2));
  const bad = [...gradients].filter(([, values]) => !values.every(Number.isFinite) || values.every((v) => v === 0));
  expect([gradients.size, bad.map(([name]) => name)]).toEqual([161, []]);
  await model.dispose();
});
