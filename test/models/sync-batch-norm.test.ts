import { expect, test } from 'vitest';
import { buildModel } from '../../src/trainer/models/index.js';
import { runRanks } from '../support/ranks.js';
import { randomBatch } from './graphs.js';

type Errors = Record<'halves' | 'uneven' | 'empty' | 'firstEmpty' | 'apart', { gradients: number; statistics: number }>;

test('with synchronised batch normalisation, two ranks give the gradients of one with the whole batch', async () => {
  const { exitCode, stderr, reports } = await runRanks<Errors>('model-sync-norm.js', { layout: '2x1' });
  expect(exitCode, stderr).toBe(0);
  expect(reports).toHaveLength(2);
  for (const { halves, uneven, empty, firstEmpty, apart } of reports) {
    for (const { gradients, statistics } of [halves, uneven, empty, firstEmpty]) {
      expect(gradients).toBeLessThan(1e-4);
      expect(statistics).toBeLessThan(1e-6);
    }
    expect(apart.gradients).toBeGreaterThan(0.1);
  }
});

test('a batch of no examples has a count of 0 and zero gradients, and leaves the statistics alone', async () => {
  const model = await buildModel('resnet8');
  await model.backward(randomBatch('x', [2, 3, 8, 8]), Int32Array.of(0, 1));
  const before = structuredClone(model.buffers);
  const [none, labels] = [{ data: new Float32Array(), dims: [0, 3, 8, 8] }, new Int32Array()];
  const { loss, gradients } = await model.backward(none, labels);
  expect([loss, [...gradients.values()].some((gradient) => gradient.some(Boolean))]).toEqual([0, false]);
  expect(model.buffers).toEqual(before);
  expect(await model.score(none, labels)).toEqual({ loss: 0, correct: 0, count: 0 });
  expect((await model.predict(none)).dims).toEqual([0, 10]);
  await expect(model.backward(none, Int32Array.of(1))).rejects.toThrow('takes no labels');
  await model.dispose();
});
