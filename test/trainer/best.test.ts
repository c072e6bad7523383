/** `standardize`, `log`, `keepBest` and `patience`, in runs that are left alone and in those that are resumed. */
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { loadCheckpoint, predict, type RunState } from '../../src/trainer/index.js';
import { scratchFolders } from './files.js';
import { job, type Outcome } from './job.js';
import { writeMlp } from './mlp.js';
import { noisyTables, readLog } from './noisy-table.js';

const folderWith = scratchFolders();
const folder = folderWith({ 'notes.txt': 'my notes\n' });
const file = (name: string): string => join(folder, name);
const tables = noisyTables();
const data = folderWith(tables);
const rowsOf = (name: string): string[][] =>
  tables[name]
    .split('\n')
    .slice(1)
    .map((line) => line.split(','));
const logOf = (name: string) => readLog(readFileSync(file(name), 'utf8'));
const testsIn = (name: string) =>
  logOf(name).flatMap(({ step, testLoss, testAccuracy }) => (testLoss ? [{ step, testLoss, testAccuracy }] : []));

let outcomes: Record<string, Outcome>;

beforeAll(async () => {
  await writeMlp(file('net.onnx'), 4, 2);
  copyFileSync('test/fixtures/log-v1.jsonl', file('fixture.jsonl'));
  const own = { model: file('net.onnx'), data, threads: 1 };
  const plain = { ...own, optimizer: 'adamw', learningRate: 0.1, epochs: 20, batchSize: 4, standardize: true };
  const filesOf = (name: string) => ({ checkpoint: file(name), log: file(`${name}.jsonl`), threads: 1 });
  const best = { ...plain, keepBest: true };
  const patient = { ...best, patience: 4 };
  await job('2x1', {
    other: { ...patient, ...filesOf('cut short'), copyAt: 68 },
    killed: { ...best, ...filesOf('killed'), testEvery: 2, killAt: 107 },
  });
  [outcomes] = await job('2x1', {
    last: plain,
    best: { ...best, ...filesOf('best'), testEvery: 2, export: file('best.onnx') },
    resumed: { ...filesOf('killed'), resume: true, testEvery: 2, export: file('resumed.onnx') },
    patient: { ...patient, ...filesOf('patient') },
    patientResumed: { resume: file('cut short.copy'), threads: 1 },
    patientAgain: { resume: file('patient'), threads: 1 },
    morePatient: { resume: file('patient'), patience: 100, threads: 1 },
    fromWeights: { ...plain, weights: file('best'), learningRate: 0, epochs: 1 },
    forgotten: { ...plain, epochs: 1, log: file('patient.jsonl') },
    version3: { ...own, resume: 'test/fixtures/run-v3.safetensors', log: file('fixture.jsonl') },
    both: { ...plain, mean: [1] },
    notALog: { ...plain, log: file('notes.txt') },
  });
});

test("standardize takes each column's mean and deviation over all ranks' rows", () => {
  const columns = [0, 1, 2, 3].map((i) => rowsOf('train.csv').map((row) => Number(row[i])));
  const mean = (values: number[]): number => values.reduce((a, b) => a + b) / values.length;
  const deviation = (values: number[]): number => Math.sqrt(mean(values.map((x) => (x - mean(values)) ** 2)));
  const { recipe } = loadCheckpoint<RunState>(file('best')).state;
  for (const [i, column] of columns.entries()) {
    expect(recipe.mean[i] / mean(column)).toBeCloseTo(1, 5);
    expect(recipe.std[i] / deviation(column)).toBeCloseTo(1, 5);
  }
  expect(outcomes.best.notes.join()).toMatch(/standardized by the training set's mean 3\.\d+, 3\d/);
  expect(outcomes.both.error?.message).toMatch(/either it or those/);
});

test('keepBest reports and exports the first of the best tests, and its checkpoint goes on from the last', async () => {
  const { best, last, fromWeights } = outcomes;
  const most = Math.max(...best.curve.map(({ testAccuracy }) => testAccuracy));
  const { step, testLoss } = best.curve.find(({ testAccuracy }) => testAccuracy === most);
  expect(best).toMatchObject({ bestStep: step, testAccuracy: most, testLoss, steps: 120, replicasIdentical: true });
  expect(most).toBeGreaterThan(last.testAccuracy + 0.05);
  expect([best.curve.at(-1).testLoss, fromWeights.testLoss]).toEqual([last.testLoss, last.testLoss]);
  const { predictions } = await predict({ model: file('best.onnx'), data });
  expect(rowsOf('test.csv').filter((row, i) => row[4] === predictions[i].class).length / 101).toBe(most);
});

test('a run that is killed after its best test ends with the same export, and has each line of its log once', () => {
  const { best, resumed } = outcomes;
  expect([resumed.rates.length, resumed.bestStep < 100]).toEqual([18, true]);
  expect(resumed).toMatchObject({ bestStep: best.bestStep, digest: best.digest });
  expect(readFileSync(file('resumed.onnx'))).toEqual(readFileSync(file('best.onnx')));
  expect(testsIn('killed.jsonl')).toEqual(testsIn('best.jsonl'));
});

test('the log has every test, with the learning rate and the mean loss since the line before', () => {
  const { curve, rates, trainLoss } = outcomes.best;
  expect(testsIn('best.jsonl')).toEqual(curve.map(({ seconds: _, ...rest }) => rest));
  const lines = logOf('best.jsonl');
  for (const { step, epoch, learningRate } of lines)
    expect([epoch, learningRate]).toEqual([Math.ceil(step / 6), rates[step - 1]]);
  const sums = lines.map((line, i) => (line.epoch === 20 ? line.trainLoss * (line.step - lines[i - 1].step) : 0));
  expect(sums.reduce((a, b) => a + b) / 6).toBeCloseTo(trainLoss, 6);
});

test("another run's log is kept, and a file that is no log is refused", () => {
  expect([testsIn('patient.jsonl').length, testsIn('patient.previous-1.jsonl').length]).toEqual([
    1,
    outcomes.patient.curve.length,
  ]);
  expect(outcomes.notALog.error?.message).toMatch(/is not a log of sealring train/);
  expect(readFileSync(file('notes.txt'), 'utf8')).toBe('my notes\n');
});

test('patience stops after so many tests with no gain, which are counted across a resumption', () => {
  const { patient, patientResumed, patientAgain, morePatient } = outcomes;
  expect([patient.steps, patient.steps < 120]).toEqual([patient.bestStep + 4 * 6, true]);
  expect(loadCheckpoint<RunState>(file('cut short.copy')).state.best.testsSince).toBeGreaterThan(0);
  expect(patientResumed).toMatchObject({ steps: patient.steps, digest: patient.digest });
  expect(patientAgain).toMatchObject({ rates: [], digest: patient.digest, testAccuracy: patient.testAccuracy });
  expect(patientAgain.notes.join()).toMatch(/a higher --patience trains on/);
  expect(morePatient.steps).toBe(120);
});

test('the fixtures of a run of version 3 and of its log go on, with the best test that they had', () => {
  const { best } = loadCheckpoint<RunState>('test/fixtures/run-v3.safetensors').state;
  expect(outcomes.version3).toMatchObject({ steps: 120, bestStep: best.step, testAccuracy: best.accuracy });
  expect(testsIn('fixture.jsonl').map(({ step }) => step)).toEqual(Array.from({ length: 20 }, (_, i) => 6 * i + 6));
});
