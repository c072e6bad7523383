/** Files from the default exporter of PyTorch 2 train as their models do, or are refused. make.py wrote them. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { InferenceSession } from 'onnxruntime-node';
import { expect, test } from 'vitest';
import { stateDictOf } from '../../src/trainer/checkpoint/torch-weights.js';
import type { Model, ModelOptions } from '../../src/trainer/models/api.js';
import { loadModel } from '../../src/trainer/models/index.js';
import { NEWEST_OPSET } from '../../src/trainer/onnx/graph.js';
import { decodeWire, encodeWire } from '../../src/trainer/onnx/schema.js';
import { encodeModel } from '../../src/trainer/onnx/write.js';
import { describeRoles } from '../../src/trainer/task/describe.js';
import { ROOT } from '../support/command.js';
import { scratchFolders } from '../trainer/files.js';
import { expectGradients, graphOf, node, randomBatch, randomTensor, relativeError } from './graphs.js';

const folderWith = scratchFolders();
const fixture = (name: string): string => join(ROOT, 'test/fixtures/exports', name);
const saved = (bytes: Uint8Array): string => join(folderWith({ 'model.onnx': bytes }), 'model.onnx');
const load = (name: string, options: ModelOptions = {}): Promise<Model> =>
  loadModel(fixture(`${name}.onnx`), { onNote() {}, ...options });

function caseOf(name: string) {
  const { x, dims, y, int, after } = JSON.parse(readFileSync(fixture(`${name}.json`), 'utf8'));
  return { batch: { data: int ? Int32Array.from(x) : Float32Array.from(x), dims }, labels: Int32Array.from(y), after };
}

/** How far the loss after one step of SGD lies from PyTorch's. */
async function distanceAfterStep(model: Model, name: string): Promise<number> {
  const { batch, labels, after } = caseOf(name);
  const { gradients } = await model.backward(batch, labels, { step: 0 });
  for (const [key, values] of model.parameters)
    values.set(values.map((value, i) => value - 0.05 * gradients.get(key)[i]));
  return Math.abs((await model.backward(batch, labels, { step: 1 })).loss - after);
}

test.each([
  ...['constants', 'encoder', 'gpt', 'group-norm', 'opset-22', 'opset-23', 'two-layer-norms', 'unoptimized-gpt'],
  ...['unet', 'text-cnn', 'grouped-attention', 'unoptimized-tied', 'unoptimized-detach'],
])('%s takes the step that PyTorch takes, and its export computes the same', async (name) => {
  const model = await load(name);
  expect(await distanceAfterStep(model, name)).toBeLessThan(3e-6);
  expect([model.notes, describeRoles(model)]).toEqual([[], []]);

  const path = join(folderWith(), 'trained.onnx');
  await model.exportOnnx(path);
  const exported = await loadModel(path, { onNote() {} });
  const [before, after] = await Promise.all([model, exported].map((each) => each.predict(caseOf(name).batch)));
  expect(relativeError(after.data, before.data)).toBeLessThan(1e-5);
  await Promise.all([model.dispose(), exported.dispose()]);
});

test.each([
  ['batch-norm', /dropped 1.weight, 1.bias, 1.running_mean, 1.running_var.*dynamo=False, training=/],
  ['tied', /dropped wpe.weight,.*optimize=False/],
  ['detach', /removed a detach\(\).*optimize=False/],
  ['no-grad', /no_grad\(\) around body.weight, body.bias.*put a detach\(\)/],
])('%s is refused with its cause and remedy, and trains otherwise as it is stored', async (name, cause) => {
  await expect(load(name)).rejects.toMatchObject({ code: 'ERR_INPUT', message: expect.stringMatching(cause) });
  await expect(load(name)).rejects.toThrow('--as-stored');
  const model = await load(name, { asStored: true });
  expect(model.notes[0]).toMatch(/trains as it is stored, and not as the model does/);
  expect(await distanceAfterStep(model, name)).toBeGreaterThan(3e-6);
  await model.dispose();
});

test("recovered parameters have PyTorch's names and shapes, buffers do not train, and lost entries are named", async () => {
  const gpt = await load('gpt');
  expect(Object.fromEntries([...gpt.parameters.keys()].map((name) => [name, gpt.shapes.get(name)]))).toEqual({
    ...{ 'tokens.weight': [11, 8], 'norm.weight': [8], 'norm.bias': [8] },
    ...{ 'qkv.weight': [24, 8], 'qkv.bias': [24], 'head.weight': [3, 8], 'head.bias': [3] },
  });
  const tied = stateDictOf(await load('unoptimized-tied'));
  expect(tied.get('lm_head.weight')?.data).toEqual(tied.get('wte.weight')?.data ?? 'a tensor');
  const constants = await load('constants');
  expect(() => stateDictOf(constants)).toThrow(/lacks 0.mean, 0.std.*optimize=False/);
  expect([...constants.parameters.keys()].sort()).toEqual(['1.bias', '1.weight', '4.bias', '4.weight']);
  const folded = await load('batch-norm', { asStored: true });
  expect(() => stateDictOf(folded)).toThrow(/lacks 1.weight.*PyTorch would refuse/);
});

test('without the list of parameters, it says what trains, and warns of the matrices that do not', async () => {
  const file = decodeWire(readFileSync(fixture('gpt.onnx')));
  file.graph.metadata = [];
  const model = await loadModel(saved(encodeWire(file)), { freeze: ['head.bias'], onNote() {} });
  expect(model.notes.at(-1)).toMatch(/large tensors do not train: "val_\d+" \[8,24\].*optimize=False/);
  expect(describeRoles(model)).toEqual([
    expect.stringMatching(/these tensors train: .*tokens.weight/),
    expect.stringMatching(/^these do not train: head.bias/),
  ]);
});

test('the newest opset is the one that the runtime runs, and an operator with no rule is named', async () => {
  const withOperator = (op: string, opset: number, ...more: string[]): string => {
    const nodes = [node('MatMul', ['x', 'w'], 'h'), node(op, ['h', ...more], 'y')];
    const weights = { w: randomTensor('w', [4, 3]), scale: randomTensor('scale', [3]) };
    return saved(encodeModel(graphOf(['n', 4], nodes, weights), opset));
  };
  for (const path of [withOperator('Swish', NEWEST_OPSET), withOperator('RMSNormalization', 23, 'scale')]) {
    const model = await loadModel(path);
    await expectGradients(model, randomBatch('x', [3, 4]), Int32Array.of(0, 2, 1));
    await model.dispose();
  }
  await expect(loadModel(withOperator('Tan', NEWEST_OPSET))).rejects.toThrow(/no gradient rule for Tan/);

  const run = (opset: number) => InferenceSession.create(withOperator('Relu', opset), { logSeverityLevel: 4 });
  await (await run(NEWEST_OPSET)).release();
  await expect(run(NEWEST_OPSET + 1)).rejects.toThrow(/opset/i);
  await expect(loadModel(withOperator('Relu', NEWEST_OPSET + 1))).rejects.toThrow(`from 7 to ${NEWEST_OPSET}`);
});
