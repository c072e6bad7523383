import { createHash } from 'node:crypto';
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InferenceSession, Tensor } from 'onnxruntime-node';
import { afterAll, expect, test } from 'vitest';
import { buildModel, loadModel } from '../../src/trainer/models/index.js';
import { floatsOf, floatTensor, type Graph, intTensor } from '../../src/trainer/onnx/graph.js';
import { decodeWire, encodeWire, type WireModel } from '../../src/trainer/onnx/schema.js';
import { encodeModel } from '../../src/trainer/onnx/write.js';
import { expectGradients, graphOf, node, randomBatch, randomTensor } from './graphs.js';

/** Written by `scripts/pytorch_reference.py test/fixtures/pytorch assorted train 13 32`, with PyTorch 1.13. */
const FIXTURE = join(import.meta.dirname, '../fixtures/pytorch');
const folder = mkdtempSync(join(tmpdir(), 'sealring-onnx-'));
afterAll(() => rmSync(folder, { recursive: true }));

function saved(bytes: Uint8Array | string, name = 'model.onnx'): string {
  writeFileSync(join(folder, name), bytes);
  return join(folder, name);
}

function edited(graph: Graph, edit: (model: WireModel & { graph: object }) => void): string {
  const model = decodeWire(encodeModel(graph));
  edit(model as Parameters<typeof edit>[0]);
  return saved(encodeWire(model));
}

const linear = () => graphOf(['n', 3], [node('MatMul', ['x', 'w'], 'y')], { w: randomTensor('w', [3, 2]) });

test("a PyTorch export gives PyTorch's loss, gradients and running statistics", async () => {
  const floats = (name: string) => new Float32Array(new Uint8Array(readFileSync(join(FIXTURE, name))).buffer);
  const expectClose = (arrays: (Float32Array | undefined)[], name: string) => {
    const [actual, wanted] = [arrays.flatMap((array) => [...(array as Float32Array)]), floats(name)];
    expect(actual.length).toBe(wanted.length);
    expect(Math.hypot(...wanted.map((value, i) => value - actual[i])) / Math.hypot(...wanted)).toBeLessThan(1e-4);
  };
  const expected = JSON.parse(readFileSync(join(FIXTURE, 'case.json'), 'utf8'));
  const model = await loadModel(join(FIXTURE, 'model.onnx'));
  const { loss, gradients } = await model.backward(
    { data: floats('images'), dims: expected.dims },
    Int32Array.from(expected.labels),
  );
  expect(loss).toBeCloseTo(expected.loss, 5);
  expect(gradients.size).toBe(expected.parameters.length);
  expectClose(
    expected.parameters.map(([name]: [string]) => gradients.get(name)),
    'float64',
  );
  expectClose(
    expected.statistics.map((name: string) => model.buffers.get(name)),
    'statistics',
  );
  await model.dispose();
});

test.each([
  ['resnet8', () => buildModel('resnet8')],
  ['a loaded model', () => loadModel(join(FIXTURE, 'model.onnx'))],
])('the export of %s predicts the same in plain onnxruntime-node, and loads again', async (_, make) => {
  const model = await make();
  const batch = randomBatch('images', [3, 3, 32, 32]);
  await model.backward(batch, Int32Array.of(0, 1, 2));
  for (const values of model.parameters.values()) values[0] += 0.1;
  const path = join(folder, 'new folder', 'trained.onnx');
  await model.exportOnnx(path);
  expect(readdirSync(join(folder, 'new folder'))).toEqual(['trained.onnx']);

  const session = await InferenceSession.create(path, { intraOpNumThreads: 1 });
  const outputs = await session.run({ [session.inputNames[0]]: new Tensor(batch.data, batch.dims) });
  const expected = [...(await model.predict(batch)).data].map((value) => expect.closeTo(value, 4));
  expect([...(outputs[session.outputNames[0]].data as Float32Array)]).toEqual(expected);
  expect([...(await loadModel(path)).parameters.keys()]).toEqual([...model.parameters.keys()]);
  await Promise.all([session.release(), model.dispose()]);
});

test.each([13, 17, 18, 21])('opset %i', async (opset) => {
  const nodes = [
    node('Constant', [], 'half', { value_float: { float: 0.5 } }),
    node('Mul', ['x', 'w'], 'a'),
    node('Split', ['a'], ['b', 'c'], opset < 18 ? { axis: 2 } : { axis: 2, num_outputs: 2 }),
    node('Sum', ['b', 'c', 'half'], 'd'),
    opset < 18
      ? node('ReduceMean', ['d'], 'y', { axes: [1], keepdims: 0 })
      : node('ReduceMean', ['d', 'axes'], 'y', { keepdims: 0 }),
  ];
  const graph = graphOf(['n', 2, 6], nodes, { w: randomTensor('w', [2, 6]) }, { axes: intTensor([1]) });
  const model = await loadModel(saved(encodeModel(graph, opset)));
  expect([...model.parameters.keys()]).toEqual(['w']);
  await expectGradients(model, randomBatch('x', [2, 2, 6]), Int32Array.of(2, 0));
  await model.dispose();
});

test.each([1, 4])('a model exported for a batch of %i takes another', async (size) => {
  const nodes = [node('Reshape', ['x', 'shape'], 'flat'), node('MatMul', ['flat', 'w'], 'y')];
  const graph = graphOf([size, 2, 3], nodes, { w: randomTensor('w', [6, 2]) }, { shape: intTensor([size, -1]) });
  const model = await loadModel(saved(encodeModel(graph)));
  await expectGradients(model, randomBatch('x', [3, 2, 3]), Int32Array.of(1, 0, 1));
  await model.dispose();
});

test.each([1, 2])('a batch of %i is followed when it leaves the first axis', async (size) => {
  const nodes = [
    node('Reshape', ['x', 'tokens'], 'a'),
    node('Transpose', ['a'], 'b', { perm: [1, 0, 2] }),
    node('Reshape', ['b', 'rows'], 'c'),
    node('MatMul', ['c', 'w'], 'd'),
    node('Reshape', ['d', 'sequence'], 'e'),
    node('ReduceSum', ['e', 'first'], 'y', { keepdims: 0 }),
  ];
  const shapes = { tokens: [size, 4, 3], rows: [4 * size, 3], sequence: [4, size, 2], first: [0] };
  const constants = Object.fromEntries(Object.entries(shapes).map(([name, dims]) => [name, intTensor(dims)]));
  const model = await loadModel(
    saved(encodeModel(graphOf([size, 12], nodes, { w: randomTensor('w', [3, 2]) }, constants))),
  );
  await expectGradients(model, randomBatch('x', [3, 12]), Int32Array.of(1, 0, 1));
  await model.dispose();
});

test("a fixed batch is freed in PyTorch's form of expand(1, -1)", async () => {
  const nodes = [
    node('ConstantOfShape', ['rank'], 'ones', { value: { tensor: intTensor([1]) } }),
    node('Equal', ['wanted', 'any'], 'kept'),
    node('Where', ['kept', 'ones', 'wanted'], 'shape'),
    node('Expand', ['token', 'shape'], 'tokens'),
    node('Concat', ['tokens', 'x'], 'y', { axis: 1 }),
  ];
  const constants = { rank: intTensor([2]), wanted: intTensor([1, -1]), any: intTensor([-1]) };
  const model = await loadModel(
    saved(encodeModel(graphOf([1, 2], nodes, { token: randomTensor('token', [1, 2]) }, constants))),
  );
  await expectGradients(model, randomBatch('x', [3, 2]), Int32Array.of(1, 0, 3));
  await model.dispose();
});

test('a fixed batch stays fixed where freeing it would mix examples', async () => {
  const nodes = [node('Reshape', ['x', 'shape'], 'a'), node('Transpose', ['a'], 'b'), node('Mul', ['b', 'w'], 'y')];
  const model = await loadModel(
    saved(encodeModel(graphOf([2, 2], nodes, { w: floatTensor([2]) }, { shape: intTensor([2, 2]) }))),
  );
  await expect(model.backward(randomBatch('x', [4, 2]), new Int32Array(4))).rejects.toThrow(
    'export it with a dynamic batch',
  );
  await expectGradients(model, randomBatch('x', [2, 2]), Int32Array.of(0, 0));
  await model.dispose();
});

test('equal parameters that PyTorch stored once train apart', async () => {
  const nodes = [node('Identity', ['w'], 'twin'), node('Mul', ['x', 'w'], 'a'), node('Add', ['a', 'twin'], 'y')];
  const path = edited(graphOf(['n', 2], nodes, { w: floatTensor([1, 1]) }), (model) => {
    model.producer = 'pytorch';
  });
  const { parameters } = await loadModel(path);
  parameters.get('w')?.fill(5);
  expect(parameters.get('twin')).toEqual(Float32Array.of(1, 1));
});

test('weights may be listed as numbers, or lie in another file', async () => {
  const weights = floatsOf(randomTensor('w', [3, 2]));
  const load = async (fields: object) => {
    const path = edited(linear(), ({ graph }) =>
      Object.assign(graph.initializers[0], { raw: new Uint8Array(), ...fields }),
    );
    return (await loadModel(path)).parameters.get('w');
  };
  const external = (location: string, offset = '3', more = {}) =>
    load({
      location: 1,
      external: Object.entries({ location, offset, ...more }).map(([key, value]) => ({ key, value })),
    });
  saved(Buffer.concat([Buffer.alloc(3), Buffer.from(weights.buffer)]), 'weights.data');

  expect(await load({ floats: [...weights] })).toEqual(weights);
  expect(await external('weights.data')).toEqual(weights);
  const stored = readFileSync(join(folder, 'weights.data'));
  for (const hashed of [stored, stored.subarray(3)]) {
    const checksum = createHash('sha1').update(hashed).digest('hex');
    saved(stored, 'checked.data');
    expect(await external('checked.data', '3', { checksum })).toEqual(weights);
    saved(stored.with(7, stored[7] ^ 1), 'checked.data');
    await expect(external('checked.data', '3', { checksum })).rejects.toThrow(/checked.data is damaged.*"w"/);
  }
  await expect(load({ floats: [1] })).rejects.toThrow('"w" of shape [3, 2] needs 24 bytes, but has 4');
  await expect(external('weights.data', '4')).rejects.toThrow('weights.data is truncated');
  await expect(external('absent.data')).rejects.toThrow('absent.data, which cannot be opened');
  await expect(external('../weights.data')).rejects.toThrow("must lie in the model's folder");
});

test('a bad file is an error that names it and the cause', async () => {
  const whole = encodeModel(linear());
  const halfInput = { ...linear(), inputs: [...linear().inputs, { name: 'mask', type: 10 }] };
  const cases: [Uint8Array | string, RegExp][] = [
    ['', /is empty/],
    ['<html>Not found</html>', /not an ONNX file|no ONNX graph/],
    ['PK\x03\x04', /torch\.onnx\.export/],
    ['version https://git-lfs.github.com/spec/v1\n', /git lfs pull/],
    [encodeModel(linear(), 6), /opset 6.*7 to 26/],
    [encodeModel(halfInput), /"mask" must be one of float32, int32, int64/],
  ];
  for (const [bytes, cause] of cases) await expect(loadModel(saved(bytes))).rejects.toThrow(cause);
  for (let length = 1; length < whole.length; length++) {
    const error = { code: 'ERR_INPUT', message: expect.stringContaining('model.onnx') };
    await expect(loadModel(saved(whole.subarray(0, length)))).rejects.toMatchObject(error);
  }
  await expect(loadModel(join(folder, 'absent.onnx'))).rejects.toThrow(/absent\.onnx.*ENOENT/);
});

test('an export keeps the permissions of the file that it replaces', async () => {
  const path = saved(encodeModel(linear()));
  chmodSync(path, 0o600);
  await (await loadModel(path)).exportOnnx(path);
  expect(statSync(path).mode & 0o777).toBe(0o600);
});
