import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkpointTensors, digestOf, saveCheckpoint } from '../../src/trainer/checkpoint/checkpoint.js';
import { encodeSafetensors } from '../../src/trainer/checkpoint/safetensors.js';
import { findWeights } from '../../src/trainer/checkpoint/weight-files.js';
import { loadWeights } from '../../src/trainer/checkpoint/weights.js';
import { buildModel, type Model, SGD } from '../../src/trainer/index.js';
import { scratchFolders } from './files.js';

const folderWith = scratchFolders();
const VALUES = [1, -2, 0.5];
const BITS = {
  F32: Float32Array.from(VALUES),
  F16: Uint16Array.of(0x3c00, 0xc000, 0x3800),
  BF16: Uint16Array.of(0x3f80, 0xc000, 0x3f00),
};

/** A file as PyTorch's `save_file` writes it, in which every tensor repeats `VALUES`. */
function fileFor(model: Model, dtype: keyof typeof BITS = 'F32', rename = (name: string) => name): string {
  const header: Record<string, unknown> = {
    'bn1.num_batches_tracked': { dtype: 'I64', shape: [], data_offsets: [0, 8] },
  };
  const pieces = [Buffer.alloc(8)];
  let end = 8;
  for (const [name, shape] of model.shapes) {
    const bytes = shape.reduce((a, b) => a * b, BITS[dtype].BYTES_PER_ELEMENT);
    header[rename(name)] = { dtype, shape, data_offsets: [end, end + bytes] };
    pieces.push(Buffer.alloc(bytes, Buffer.from(BITS[dtype].buffer)));
    end += bytes;
  }
  const json = Buffer.from(JSON.stringify(header));
  const content = Buffer.concat([Buffer.from(BigUint64Array.of(BigInt(json.length)).buffer), json, ...pieces]);
  return join(folderWith({ 'w.safetensors': content }), 'w.safetensors');
}

const firstOf = (model: Model, name: string): number[] =>
  [...(model.parameters.get(name) ?? model.buffers.get(name) ?? [])].slice(0, 3);

test.each(['F32', 'F16', 'BF16'] as const)('%s weights and statistics are read, under a wrapper too', async (dtype) => {
  const model = await buildModel('resnet8', { freeze: ['layer1'] });
  loadWeights(
    model,
    fileFor(model, dtype, (name) => `module.${name}`),
    undefined,
  );
  for (const name of model.shapes.keys()) expect(firstOf(model, name), name).toEqual(VALUES);
});

test('a head of another size starts afresh, and colour filters are summed for grey images', async () => {
  const model = await buildModel('resnet8', { classes: 3, channels: 1 });
  const head = ['fc.weight', 'fc.bias'].map((name) => firstOf(model, name));
  const notes = loadWeights(model, fileFor(await buildModel('resnet8')), undefined).join('\n');
  expect(notes).toMatch(/head starts afresh: fc.weight is \[3,64\] here, and \[10,64\].*\n.*three colours.*\n.*--mean/);
  expect(['fc.weight', 'fc.bias'].map((name) => firstOf(model, name))).toEqual(head);
  expect([firstOf(model, 'conv1.weight'), firstOf(model, 'bn1.running_var')]).toEqual([[3, -6, 1.5], VALUES]);
});

test("a sealed checkpoint gives its weights and not its optimizer's state", async () => {
  const [source, model] = await Promise.all([1, 2].map((seed) => buildModel('resnet8', { seed })));
  const [path, key] = [join(folderWith(), 'run'), new Uint8Array(32)];
  const optimizer = new SGD(source.parameters, { learningRate: 1, momentum: 0.9 });
  saveCheckpoint(path, { tensors: checkpointTensors(source, optimizer), state: null }, { key });
  expect(() => loadWeights(model, path, undefined)).toThrow(/is sealed/);
  expect(loadWeights(model, path, key).join()).not.toMatch(/not used/);
  expect(digestOf(checkpointTensors(model))).toBe(digestOf(checkpointTensors(source)));
});

test('the weights of another model change nothing, and other formats are named', async () => {
  const [small, deep] = await Promise.all(['resnet8', 'resnet20'].map((name) => buildModel(name)));
  const before = firstOf(small, 'conv1.weight');
  expect(() => loadWeights(small, fileFor(deep), undefined)).toThrow(/is of a deeper model than resnet8/);
  expect(() => loadWeights(deep, fileFor(small), undefined)).toThrow(
    /lacks \d+ of the \d+ tensors of resnet20: layer1.1/,
  );
  expect(() =>
    loadWeights(
      small,
      fileFor(small, 'F32', (name) => `net.${name}`),
      undefined,
    ),
  ).toThrow(/lacks .* it has net.conv1/);
  const folder = folderWith({
    'w.pth': 'PK\x03\x04 and more',
    'w.safetensors': 'version https://git-lfs.github.com/spec/v1',
  });
  expect(() => loadWeights(small, join(folder, 'w.pth'), undefined)).toThrow(/PyTorch file.*save_file/);
  expect(() => loadWeights(small, join(folder, 'w.safetensors'), undefined)).toThrow(/git lfs pull/);
  expect(firstOf(small, 'conv1.weight')).toEqual(before);
});

/** A language model of 3 tokens, and the bytes of a file whose tensors are each filled with one value. */
function tiny(...names: string[]) {
  const parameters = new Map(names.map((name) => [name, new Float32Array(6)]));
  return { name: 'tiny', parameters, buffers: new Map(), shapes: new Map(names.map((name) => [name, [3, 2]])) };
}
function filled(values: Record<string, number>, metadata = {}): Buffer {
  const tensors = Object.entries(values).map(
    ([name, value]) => [name, { data: new Float32Array(6).fill(value), shape: [3, 2] }] as const,
  );
  return Buffer.concat(encodeSafetensors({ tensors: new Map(tensors), metadata }));
}
function loaded(model: ReturnType<typeof tiny>, files: Record<string, Buffer | string>, name = '') {
  loadWeights(model, findWeights(join(folderWith(files), name)), undefined);
  return [...model.parameters.values()].map(([value]) => value);
}

test.each(['_orig_mod', 'module', '_checkpoint_wrapped_module._orig_mod'])('%s may stand inside a name', (wrapper) => {
  const file = filled({ [`body.${wrapper}.0.weight`]: 1, [`fc.${wrapper}.weight`]: 2 });
  expect(loaded(tiny('body.0.weight', 'fc.weight'), { 'w.safetensors': file })).toEqual([1, 2]);
});

test('weights in several files are read by their index, or by its folder', () => {
  const index = 'model.safetensors.index.json';
  const files = {
    [index]: JSON.stringify({ metadata: {}, weight_map: { 'a.weight': '1.safetensors', 'b.weight': '2.safetensors' } }),
    '1.safetensors': filled({ 'a.weight': 1 }),
    '2.safetensors': filled({ 'b.weight': 2 }),
  };
  const model = () => tiny('a.weight', 'b.weight');
  for (const name of [index, '']) expect(loaded(model(), files, name)).toEqual([1, 2]);
  expect(() => loaded(model(), { ...files, '2.safetensors': filled({ c: 2 }) })).toThrow(
    /2.safetensors: lacks "b.weight"/,
  );
  expect(() => loaded(model(), { ...files, [index]: '{}' })).toThrow(/no "weight_map"/);
  expect(() => loaded(model(), { 'a.safetensors': '', 'b.safetensors': '' })).toThrow(/give one of them/);
});

test.each([
  [['wte.weight', 'fc.weight'], { 'lm_head.weight': 1, 'fc.weight': 2 }, {}, [1, 2]],
  [['embed_tokens.weight', 'lm_head.weight'], { 'model.embed_tokens.weight': 3 }, {}, [3, 3]],
  [['a.weight', 'b.weight'], { 'b.weight': 4 }, { 'a.weight': 'b.weight', format: 'pt' }, [4, 4]],
])('a tied weight that is saved once is found: %j', (names, values, metadata, expected) => {
  expect(loaded(tiny(...names), { 'model.safetensors': filled(values, metadata) })).toEqual(expected);
});
