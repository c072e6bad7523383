/** From PyTorch 2 and back, with the interpreter that SEALRING_TEST_PYTHON names. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildModel, exportWeights, loadModel, type Model } from '../../src/trainer/index.js';
import { randomBatch, relativeError } from '../models/graphs.js';
import { ROOT, runCli, runCommand } from '../support/command.js';
import { npyOf, scratchFolders } from './files.js';

const PYTHON = process.env.SEALRING_TEST_PYTHON;
const folderWith = scratchFolders();
const folder = folderWith();
const file = (name: string): string => join(folder, name);
const read = (path: string): string => readFileSync(join(ROOT, path), 'utf8');

async function inPyTorch(args: string[], input?: object) {
  const { exitCode, stdout, stderr } = await runCommand(
    [PYTHON, '-B', join(ROOT, 'test/trainer/round_trip.py'), ...args],
    {
      cwd: folder,
      env: { PYTHONPATH: join(ROOT, 'test/fixtures/exports') },
      input: JSON.stringify(input),
    },
  );
  expect(exitCode, stderr).toBe(0);
  return JSON.parse(stdout);
}

const batchOf = ({ x, dims, int }) => ({ data: int ? Int32Array.from(x) : Float32Array.from(x), dims });
const LABELS = Int32Array.of(0, 1, 2, 0);

async function takeStep(model: Model, batch: ReturnType<typeof batchOf>): Promise<void> {
  const { gradients } = await model.backward(batch, LABELS, { step: 0 });
  for (const [name, values] of model.parameters)
    values.set(values.map((value, i) => value - 0.05 * gradients.get(name)[i]));
}

test.skipIf(!PYTHON)(
  "the manual's export call trains as in PyTorch, whose strict loader takes the weights",
  async () => {
    const [, call] = /```python\n(torch.onnx.export.*?)```/s.exec(read('docs/models.md'));
    const { x, after } = await inPyTorch(['export', call]);
    const cases = { own: { x, dims: [4, 3, 6, 6], int: false } };
    const own = await loadModel(file('net.onnx'));
    await takeStep(own, batchOf(cases.own));
    const { loss } = await own.backward(batchOf(cases.own), LABELS, { step: 1 });
    expect(own.notes).toEqual([]);
    expect(Math.abs(loss - after)).toBeLessThan(3e-6);

    const data = folderWith({
      'x.npy': npyOf('u1', [30, 3, 6, 6], (i) => (i * 89) % 251),
      'y.npy': npyOf('i8', [30], (i) => i % 3),
    });
    const outputs = ['--export', file('trained.onnx'), '--export-weights', file('own.safetensors')];
    const run = await runCli(['train', '--model', file('net.onnx'), '--data', data, '--batch-size', '9', ...outputs]);
    expect(run.exitCode, run.stderr).toBe(0);
    expect(run.stderr).toMatch(/these tensors train: 0.weight.*\n.*these do not train: 1.running_mean/);

    const models: Record<string, Model> = { resnet18: await buildModel('resnet18', { classes: 3 }) };
    cases.resnet18 = { x: [...randomBatch('x', [4, 3, 40, 40]).data], dims: [4, 3, 40, 40], int: false };
    for (const name of ['gpt', 'unet', 'grouped-attention', 'unoptimized-tied']) {
      models[name] = await loadModel(join(ROOT, `test/fixtures/exports/${name}.onnx`));
      cases[name] = JSON.parse(read(`test/fixtures/exports/${name}.json`));
    }
    for (const [name, model] of Object.entries(models)) {
      await takeStep(model, batchOf(cases[name]));
      exportWeights(model, file(`${name}.safetensors`));
    }
    models.own = await loadModel(file('trained.onnx'), { onNote() {} });
    const theirs = await inPyTorch(['load'], cases);
    for (const [name, model] of Object.entries(models))
      expect(relativeError((await model.predict(batchOf(cases[name]))).data, theirs[name]), name).toBeLessThan(1e-4);
    await Promise.all([own, ...Object.values(models)].map((model) => model.dispose()));
  },
);
