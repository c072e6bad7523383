/** Whole runs of small models on two hosts, all in one job. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { loadCheckpoint, type RunState } from '../../src/trainer/index.js';
import { brightnessFiles, npyOf, npz, patternFiles, scratchFolders } from './files.js';
import { job, type Outcome } from './job.js';
import { writeMlp, writeNormalised, writeSegmenter, writeTokenModel } from './mlp.js';

const folderWith = scratchFolders();
const noise = (i: number): number => ((i * 7919) % 101) / 101;
const rows = Array.from({ length: 60 }, (_, i) => [noise(2 * i) - 0.5, noise(5 * i + 1) - 0.5]);
const token = (i: number): number => Math.floor(5 * noise(i));
const folder = folderWith({
  'sides.csv': `a,b,right,up,side\n${rows.map(([a, b]) => [a, b, +(a > 0), +(b > 0), a > 0 ? 'right' : 'left']).join('\n')}`,
  'tokens.npz': npz({
    input_ids: npyOf('i8', [40, 6], token),
    attention_mask: npyOf('i8', [40, 6], (i) => +(i % 6 < 4)),
    labels: npyOf('i8', [40, 6], (i) => (i % 6 < 4 ? (token(i) + 1) % 5 : -100)),
  }),
  'masks.npz': npz({
    images: npyOf('u1', [40, 4, 4], (i) => (noise(i) > 0.5 ? 250 : 5)),
    masks: npyOf('u1', [40, 4, 4], (i) => +(noise(i) > 0.5)),
  }),
  'wide.npz': npz({ x: npyOf('f4', [40, 16], (i) => 255 * noise(i)), y: npyOf('i8', [40], (i) => i % 2) }),
});
const file = (name: string): string => join(folder, name);
const table = folderWith(brightnessFiles('u1', [16]));
const images = folderWith(brightnessFiles('i8', [4, 4]));

const METHODS = {
  int8: { compression: 'int8' },
  powersgd: { compression: 'powersgd', compressionRank: 2 },
  local: { localSteps: 3, compression: 'int8', outerMomentum: 0.5 },
};
let outcomes: Record<string, Outcome>;
let ofSecondRank: Record<string, Outcome>;

beforeAll(async () => {
  await Promise.all([
    ...[1, 2].map((outputs) => writeMlp(file(`sides${outputs}.onnx`), 2, outputs)),
    writeMlp(file('mlp.onnx'), 16, 2),
    writeMlp(file('relu.onnx'), 16, 2, { activation: 'Relu' }),
    writeMlp(file('patterns.onnx'), 64, 3, { hidden: 16 }),
    writeNormalised(file('norm.onnx'), 16, 2),
    writeSegmenter(file('segmenter.onnx'), 2),
    writeTokenModel(file('tokens.onnx'), 6, 5),
  ]);
  const quick = { optimizer: 'adamw', learningRate: 0.1, epochs: 6, batchSize: 3, threads: 1 };
  const sides = { ...quick, data: file('sides.csv'), model: file('sides2.onnx') };
  const bySide = { labelColumn: ['side'], ignoreColumns: ['right', 'up'] };
  const bytes = { ...quick, model: file('mlp.onnx'), data: table, epochs: 2 };
  const older = { resume: 'test/fixtures/run-v1.safetensors', model: file('mlp.onnx'), epochs: 2, threads: 1 };
  const patterns = {
    ...quick,
    model: file('patterns.onnx'),
    data: folderWith(patternFiles(120, 30)),
    learningRate: 0.03,
    batchSize: 6,
  };
  const slow = Object.entries(METHODS).flatMap(([name, method]) => [
    [name, { ...patterns, ...method, checkpoint: file(name), checkpointEvery: 4, copyAt: 17 }],
    [`${name} resumed`, { resume: file(`${name}.copy`), threads: 1 }],
  ]);
  const norm = { ...bytes, model: file('norm.onnx'), optimizer: 'sgd', learningRate: 0.05 };
  const finished = { resume: file('bytes'), export: file('stale.onnx'), threads: 1 };
  [outcomes, ofSecondRank] = await job('2x1', {
    named: { ...sides, ...bySide, checkpoint: file('named') },
    yesOrNo: { ...sides, ...bySide, model: file('sides1.onnx'), loss: 'bce' },
    multiLabel: { ...sides, labelColumn: ['right', 'up'], ignoreColumns: ['side'], loss: 'bce' },
    tokens: { ...quick, model: file('tokens.onnx'), data: file('tokens.npz') },
    masks: { ...quick, model: file('segmenter.onnx'), data: file('masks.npz'), flip: true, learningRate: 0.3 },
    bytes: { ...bytes, checkpoint: file('bytes') },
    wideIntegers: { ...bytes, data: images },
    unscaled: { ...bytes, data: file('wide.npz'), epochs: 1 },
    olderTable: { ...older, data: table, checkpoint: file('older') },
    olderImages: { ...older, data: images },
    olderAgain: { resume: file('older'), threads: 1 },
    same: { resume: file('bytes'), data: folderWith(brightnessFiles('u1', [16])), threads: 1 },
    otherData: { ...finished, data: file('wide.npz') },
    otherGraph: { ...finished, model: file('relu.onnx') },
    otherClasses: { resume: file('named'), labelColumn: ['up'], ignoreColumns: ['right', 'side'], epochs: 7 },
    fromWeights: { ...bytes, weights: file('bytes'), learningRate: 0, epochs: 1 },
    forgotten: { ...bytes, checkpoint: file('bytes'), epochs: 1 },
    lossless: patterns,
    ...Object.fromEntries(slow),
    otherMethod: { resume: file('powersgd.copy'), compression: 'int8', threads: 1 },
    version2: {
      resume: 'test/fixtures/run-v2.safetensors',
      model: file('mlp.onnx'),
      data: table,
      epochs: 2,
      threads: 1,
    },
    target: { ...patterns, testEvery: 4, targetAccuracy: 0.9, checkpoint: file('target') },
    synchronised: { ...norm, syncBatchNorm: true, checkpoint: file('synchronised') },
    apart: { ...norm, checkpoint: file('apart') },
    misspelt: { ...bytes, batchsize: 3 },
  });
  await job('1x1', { alone: { ...norm, batchSize: 6, checkpoint: file('alone') } });
}, 120_000);

test.each(['named', 'yesOrNo', 'multiLabel', 'tokens', 'masks'])('the task "%s" is learnt', (name) => {
  expect(outcomes[name].error).toBeUndefined();
  expect(outcomes[name].testAccuracy).toBeGreaterThan(0.8);
});

test('what was guessed is said', () => {
  const said = (name: string): string => outcomes[name].notes.join('\n');
  expect([outcomes.named.classes, outcomes.bytes.classes, outcomes.multiLabel.classes]).toEqual([
    ['left', 'right'],
    ['0', '1'],
    null,
  ]);
  expect(said('named')).toMatch(
    /labels from side; 2 features: a, b\n.*held out.*\ntask: a class for each example, by cross-entropy\n2 classes: left, right/,
  );
  expect(said('tokens')).toMatch(/6 tokens.*\n.*\ninput "input_ids": \[6\], not scaled; a sample runs from 0 to 4/);
  expect(said('bytes')).toMatch(/divided by 255; a sample runs from 0 to 1$/);
  expect(said('unscaled')).toMatch(/warning: that range looks too wide.*--divide-by 255/);
  expect(outcomes.misspelt.error?.message).toMatch(/did you mean batchSize/);
});

test('pixels train alike as flat bytes and as int64 images', () => {
  expect(outcomes.wideIntegers.digest).toBe(outcomes.bytes.digest);
});

test('an older checkpoint goes on with the scaling that it had, and so do the checkpoints after it', () => {
  // The release that wrote the fixture ends its second epoch with this loss.
  for (const name of ['olderTable', 'olderImages', 'olderAgain'])
    expect(outcomes[name].testLoss).toBeCloseTo(0.553164, 3);
});

test('a finished run says that no step was taken, and what differs', () => {
  const { same, bytes, otherData, otherGraph, otherClasses } = outcomes;
  expect([same.digest, same.notes.at(-1)]).toEqual([bytes.digest, expect.stringMatching(/no step was taken/)]);
  expect(otherData.error?.message).toMatch(/no step was taken.*the training data was 36 examples.*--weights/);
  expect(otherGraph.error?.message).toMatch(/no step was taken.*the graph of .*relu.onnx/);
  expect(otherClasses.error?.message).toMatch(/the classes were left, right, and are 0, 1/);
  expect(existsSync(file('stale.onnx'))).toBe(false);
});

test('a forgotten resume keeps the old checkpoint, whose weights can start a new run', () => {
  const epochOf = (name: string): number => loadCheckpoint<RunState>(file(name)).state.position.epoch;
  expect([epochOf('bytes'), epochOf('bytes.previous-1')]).toEqual([1, 2]);
  expect(outcomes.forgotten.notes.at(-1)).toMatch(/will be kept as .*bytes.previous-1/);
  expect(outcomes.fromWeights).toMatchObject({ steps: 6, testLoss: outcomes.bytes.testLoss });
});

test.each(Object.keys(METHODS))('%s learns, sends less, and resumes inside an epoch with the same bits', (name) => {
  const [whole, resumed] = [outcomes[name], outcomes[`${name} resumed`]];
  expect(whole).toMatchObject({ replicasIdentical: true, steps: 60, digest: ofSecondRank[name].digest });
  expect(whole.testAccuracy).toBeGreaterThan(0.9);
  // Under local steps, the checkpoint that is due after step 16 waits for the next average.
  expect(resumed.rates).toEqual(whole.rates.slice(name === 'local' ? 12 : 16));
  expect(resumed.digest).toBe(whole.digest);
  expect(resumed.sealedBytes / resumed.rates.length).toBeLessThan((0.6 * outcomes.lossless.sealedBytes) / 60);
  const { tensors } = loadCheckpoint(file(name));
  const [first, second] = [0, 1].map((rank) => tensors.get(`optimizer.rank${rank}.error.w1`)?.data.join());
  expect(first).not.toBe(second);
});

test('local steps make no call between averages, and a run may change its method', () => {
  const { calls } = outcomes['local resumed'];
  // It resumes after step 12. The averages come after steps 15 and 18, and at the epoch's end.
  expect([14, 15, 16, 17, 18, 19, 20].map((step) => calls[step - 13] > calls[step - 14])).toEqual([
    false,
    true,
    false,
    false,
    true,
    false,
    true,
  ]);
  expect(outcomes.otherMethod).toMatchObject({ replicasIdentical: true, steps: 60 });
});

test("the fixture of version 2, with three ranks' state, resumes on two", () => {
  expect(outcomes.version2).toMatchObject({ replicasIdentical: true, epochs: 2, steps: 12, examples: 36 });
});

test('the curve has every test, and the run stops with a checkpoint at its target', () => {
  const { curve, steps, secondsToTarget, epochs } = outcomes.target;
  const due = Array.from({ length: steps }, (_, i) => i + 1).filter((step) => step % 4 === 0 || step % 10 === 0);
  expect(curve.map(({ step }) => step)).toEqual(due);
  expect(curve.findIndex(({ testAccuracy }) => Number(testAccuracy) >= 0.9)).toBe(curve.length - 1);
  expect([secondsToTarget, epochs < 6, outcomes.lossless.secondsToTarget]).toEqual([curve.at(-1)?.seconds, true, null]);
  expect(loadCheckpoint<RunState>(file('target')).state.position.step).toBe(steps);
});

test('with synchronised batch normalisation, two ranks train as one with both batches', () => {
  const distance = (run: string): number => {
    const [ours, theirs] = [run, 'alone'].map((name) => loadCheckpoint(file(name)).tensors);
    const values = (tensors: typeof ours): number[] =>
      ['w', 'scale', 'mean', 'variance'].flatMap((name) => Array.from(tensors.get(name)?.data as Float32Array));
    return Math.max(...values(ours).map((value, i) => Math.abs(value - values(theirs)[i])));
  };
  expect(distance('synchronised')).toBeLessThan(1e-4);
  expect(distance('apart')).toBeGreaterThan(1e-2);
});
