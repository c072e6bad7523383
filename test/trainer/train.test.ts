import { copyFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { loadCheckpoint, type RunState } from '../../src/trainer/index.js';
import { npy, patternFiles, scratchFolders } from './files.js';
import { job, type Outcome } from './job.js';
import { writeMlp } from './mlp.js';

const folderWith = scratchFolders();
const folder = folderWith();
const file = (name: string): string => join(folder, name);
const data = folderWith(patternFiles(125, 31));
const key = Buffer.alloc(32, 7);
const recipe = { model: 'resnet8', data, epochs: 4, batchSize: 4, crop: 1, flip: true, nesterov: true, threads: 1 };
const sealed = { checkpoint: file('run'), checkpointKey: file('key'), checkpointEvery: 7 };

let first: Record<string, Outcome>[];
let second: Record<string, Outcome>[];
let smaller: Record<string, Outcome>[];
let stateAtKill: RunState;

beforeAll(async () => {
  writeFileSync(file('key'), key.toString('hex'), { mode: 0o600 });
  await Promise.all([writeMlp(file('classifier.onnx'), 64, 3), writeMlp(file('regressor.onnx'), 1, 1)]);
  first = await job('2+1', { whole: recipe, killed: { ...recipe, ...sealed, killAt: 17 } });
  stateAtKill = loadCheckpoint<RunState>(file('run'), { key }).state;
  copyFileSync(file('run'), file('copy'));
  const elsewhere = { checkpoint: file('none/run'), checkpointKey: file('none/key') };
  second = await job('2+1', {
    resumed: { ...sealed, resume: true, threads: 1, byRank: [{}, elsewhere, elsewhere] },
    finished: { ...sealed, resume: true, threads: 1 },
    sequential: { ...recipe, overlap: false },
  });

  const x = new Float32Array(200).map((_, i) => i / 100 - 1);
  const line = folderWith({
    'x.npy': npy([200, 1], x),
    'y.npy': npy(
      [200],
      x.map((value) => 0.5 - value),
    ),
  });
  const regression = { model: file('regressor.onnx'), data: line, loss: 'mse', batchSize: 5, epochs: 5 };
  smaller = await job('2x1', {
    resumed: { resume: file('copy'), checkpointKey: file('key') },
    own: { model: file('classifier.onnx'), data, optimizer: 'adamw', learningRate: 0.05, epochs: 8, batchSize: 6 },
    frozen: { ...recipe, epochs: 1, freeze: ['layer1'], checkpoint: file('frozen') },
    untrained: { ...recipe, epochs: 1, learningRate: 0, checkpoint: file('untrained') },
    regression,
    diverged: {
      ...regression,
      learningRate: 1e3,
      checkpoint: file('diverged'),
      checkpointEvery: 1,
      export: file('no'),
    },
    otherData: { ...recipe, byRank: [{}, { data: folderWith(patternFiles(124, 31)) }] },
    noData: { ...recipe, byRank: [{}, { data: file('absent') }] },
    otherModel: { resume: file('copy'), checkpointKey: file('key'), model: 'resnet20' },
    misfit: { model: file('regressor.onnx'), data, loss: 'mse' },
  });
});

test('three ranks learn, count each test example once and end with the same bits', () => {
  const { whole } = first[0];
  expect(whole).toMatchObject({ steps: 40, testExamples: 31, replicasIdentical: true });
  expect(whole.testAccuracy).toBeGreaterThan(0.9);
  expect(first.map((outcomes) => outcomes.whole.digest)).toEqual(Array(3).fill(whole.digest));
});

test('training that is killed and resumed ends with the same bits, and only rank 0 needs the file', () => {
  expect([first[0].killed, stateAtKill.position]).toEqual([undefined, { epoch: 1, offset: 48, step: 14 }]);
  expect(readFileSync(file('run')).includes('conv1')).toBe(false);
  const { resumed, finished } = second[0];
  expect(resumed.rates).toEqual(first[0].whole.rates.slice(14));
  expect([resumed.digest, finished.digest, finished.rates]).toEqual([first[0].whole.digest, resumed.digest, []]);
  expect(existsSync(file('none'))).toBe(false);
});

test('overlap changes no bit', () => {
  expect(second[0].sequential.digest).toBe(first[0].whole.digest);
});

test('another world size goes on with the same batch and schedule', () => {
  const { resumed } = smaller[0];
  expect(resumed).toMatchObject({
    ranks: 2,
    steps: 40,
    replicasIdentical: true,
    rates: first[0].whole.rates.slice(14),
  });
  expect(resumed.testAccuracy).toBeGreaterThan(0.9);
});

test("a user's ONNX models learn classes from flattened images, and a regression", () => {
  const { own, regression } = smaller[0];
  expect(own.testAccuracy).toBeGreaterThan(0.9);
  expect(regression.testAccuracy).toBeNull();
  expect(regression.testLoss).toBeLessThan(0.01);
});

test('frozen weights keep their bits', () => {
  const weights = (run: string, name: string) => loadCheckpoint(file(run)).tensors.get(name);
  for (const name of ['layer1.0.conv1.weight', 'layer1.0.bn1.weight']) {
    expect(weights('frozen', name)?.data).toEqual(weights('untrained', name)?.data ?? 'a tensor');
  }
  expect(weights('frozen', 'fc.weight')).not.toEqual(weights('untrained', 'fc.weight'));
});

test('a loss that is not finite stops every rank, and leaves the last good checkpoint', () => {
  for (const { diverged } of smaller)
    expect(diverged.error?.message).toMatch(/diverged.*not finite.*last good checkpoint/);
  const { tensors, state } = loadCheckpoint<RunState>(file('diverged'));
  expect(state.position.step).toBeGreaterThan(0);
  for (const { data } of tensors.values()) expect((data as Float32Array).every(Number.isFinite)).toBe(true);
  expect(existsSync(file('no'))).toBe(false);
});

test('a mistake on one rank is named on all', () => {
  for (const { otherData, noData, otherModel, misfit } of smaller) {
    expect(otherData.error?.message).toMatch(/training data: rank 0 has 125 examples.*rank 1 has 124 examples/);
    expect(noData.error?.message).toMatch(/absent: no such file or folder/);
    expect(otherModel.error?.message).toMatch(/copy: is of another model/);
    expect(misfit.error?.message).toMatch(/regressor.onnx has classes 0 to 0/);
  }
});
