import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { batches } from '../../src/trainer/data/batches.js';
import type { Data, Dataset } from '../../src/trainer/data/dataset.js';
import { loadData } from '../../src/trainer/data/load.js';
import type { DataOptions } from '../../src/trainer/data/options.js';
import { npyOf, npz, scratchFolders } from './files.js';

const folderWith = scratchFolders();
const classes = npyOf('i8', [4], (i) => i % 2);
const notesOf = ({ notes }: Data): string => notes?.join('\n') ?? '';

type ModelShape = NonNullable<DataOptions['model']>;
function modelOf(outputShape: number[], ids: string[] = [], axis = 0): ModelShape {
  const inputs = ids.map((name) => ({ name, type: 'int64' as const, shape: [undefined] }));
  return {
    inputs: ids.length > 0 ? inputs : [{ name: 'x', type: 'float32', shape: [] }],
    outputShape,
    classes: outputShape.at(axis),
  };
}

function load(x: Buffer, y: Buffer, options: DataOptions = {}, xTest = x): Promise<Data> {
  return loadData(folderWith({ 'x_train.npy': x, 'y_train.npy': y, 'x_test.npy': xTest, 'y_test.npy': y }), options);
}

async function firstBatch(dataset: Dataset, options = {}) {
  for await (const batch of batches(dataset, [Uint32Array.of(0)], options)) return batch;
  throw new Error('there is no batch');
}

describe('scaling', () => {
  type Stored = [type: 'u1' | 'i8' | 'f4', highest: number];
  const stored = ([type, highest]: Stored, shape: number[]): Buffer =>
    npyOf(type, [4, ...shape], (i) => (i % 2) * highest);
  const highestOf = async (dataset: Dataset): Promise<number> => Math.max(...(await firstBatch(dataset)).batch.data);

  test.each<[string, number[], Stored, Stored, DataOptions, number[]]>([
    ['flat bytes', [784], ['u1', 255], ['u1', 255], {}, [1, 1]],
    ['int64 images', [8, 8], ['i8', 255], ['i8', 255], {}, [1, 1]],
    ['flat int64 pixels', [784], ['i8', 255], ['u1', 255], {}, [1, 1]],
    ['a dark int64 test set', [784], ['i8', 255], ['i8', 51], {}, [1, 0.2]],
    ['bytes and floats up to 255', [8, 8], ['u1', 255], ['f4', 255], {}, [1, 1]],
    ['floats up to 255 and bytes', [64], ['f4', 255], ['u1', 255], {}, [1, 1]],
    ['bytes and floats up to 1', [8, 8], ['u1', 255], ['f4', 1], {}, [1, 1]],
    ['flags in bytes', [64], ['u1', 1], ['u1', 1], {}, [1, 1]],
    ['a small table of counts', [4], ['i8', 200], ['i8', 200], {}, [200, 200]],
    ['--divide-by', [8, 8], ['u1', 16], ['f4', 8], { divideBy: 16 }, [1, 0.5]],
    ["an older run's table", [784], ['u1', 255], ['u1', 255], { version1Rules: true }, [255, 255]],
    ["an older run's images", [8, 8], ['u1', 255], ['i8', 255], { version1Rules: true }, [1, 255]],
  ])('%s', async (_, shape, ofTraining, ofTest, options, expected) => {
    const { train, test } = await load(stored(ofTraining, shape), classes, options, stored(ofTest, shape));
    expect([await highestOf(train), await highestOf(test)]).toEqual(expected.map(Math.fround));
  });

  test.each<[Stored, Stored]>([
    [
      ['u1', 255],
      ['f4', -2],
    ],
    [
      ['f4', 1],
      ['f4', 255],
    ],
    [
      ['u1', 255],
      ['i8', 4095],
    ],
  ])('%s and %s cannot be scaled alike', async (ofTraining, ofTest) => {
    await expect(load(stored(ofTraining, [8, 8]), classes, {}, stored(ofTest, [8, 8]))).rejects.toThrow(
      /x_test.npy: runs from .*--divide-by/,
    );
  });
});

describe('labels', () => {
  const x = npyOf('f4', [4, 2], (i) => i);

  test.each(['u1', 'i8', 'f4'] as const)('under mse, labels of type %s follow one rule', async (type) => {
    const y = npyOf(type, [4], (i) => i % 3);
    const labelsWith = async (options: DataOptions) => (await load(x, y, { loss: 'mse', ...options })).train.labels;
    for (const options of [{}, { model: modelOf([1]) }])
      expect(await labelsWith(options)).toEqual(Float32Array.of(0, 1, 2, 0));
    for (const options of [{ model: modelOf([3]) }, { labels: 'classes' as const }]) {
      expect(await labelsWith(options)).toEqual(Int32Array.of(0, 1, 2, 0));
    }
    expect((await labelsWith({ version1Rules: true })) instanceof Int32Array).toBe(type === 'u1');
  });

  test('classes without an example are reported, and very many stop the run', async () => {
    const withLabels = (labels: number[], options = {}) =>
      load(
        x,
        npyOf('i8', [4], (i) => labels[i]),
        options,
      );
    expect(notesOf(await withLabels([1, 2, 3, 1]))).toMatch(
      /run from 1 to 3.* there are 4, and class 0 has no example/,
    );
    expect(notesOf(await withLabels([0, 2, 5, 0]))).toMatch(/3 of the 6 classes have no training example: 1, 3, 4/);
    expect(notesOf(await withLabels([0, 1, 2, 0]))).not.toMatch(/no (training )?example/);
    await expect(withLabels([1990, 2001, 2020, 1990])).rejects.toThrow(
      /3 different labels.*--loss mse.*--classes 2021/,
    );
    expect((await withLabels([1990, 2001, 2020, 1990], { classes: 2021 })).classes).toBe(2021);
    await expect(withLabels([-1, 1, 1, -1])).rejects.toThrow(/label -1.*count from 0/);
  });

  test('several labels at once need bce', async () => {
    const y = npyOf('u1', [4, 3], (i) => i % 2);
    await expect(load(x, y)).rejects.toThrow(/example 1 .* not one-hot.*--loss bce/);
    expect([...(await load(x, y, { loss: 'bce' })).train.labels.subarray(0, 6)]).toEqual([0, 1, 0, 1, 0, 1]);
    await expect(
      load(
        x,
        npyOf('u1', [4, 3], () => 255),
        { loss: 'bce' },
      ),
    ).rejects.toThrow(/255, but bce takes labels from 0 to 1/);
  });

  test('a mask is cropped and mirrored with its image, and 255 counts for nothing', async () => {
    const image = npyOf('f4', [4, 3, 3], (i) => 1 + (i % 9));
    const mask = npyOf('u1', [4, 3, 3], (i) => (i % 9 === 4 ? 255 : 1 + (i % 9)));
    const { train } = await load(image, mask, { model: modelOf([10, 3, 3]) });
    const seen = new Set<string>();
    for (let epoch = 0; epoch < 40; epoch++) {
      const { batch, labels } = await firstBatch(train, { crop: 1, flip: true, epoch });
      expect([...labels]).toEqual([...batch.data].map((value) => (value === 0 || value === 5 ? -100 : value)));
      seen.add(labels.join());
    }
    expect(seen.size).toBeGreaterThan(10);
    await expect(load(image, mask, { model: modelOf([10]) })).rejects.toThrow(
      /masks need a model with an output for each pixel/,
    );
  });

  test('pictures as labels get their channels first, as the examples do', async () => {
    const picture = npyOf('f4', [4, 5, 5, 3], (i) => i);
    const { batch, labels } = await firstBatch((await load(picture, picture, { loss: 'mse' })).train);
    expect([batch.dims, labels]).toEqual([[1, 3, 5, 5], batch.data]);
  });
});

describe('.npz', () => {
  const x = (first: number): Buffer => npyOf('f4', [4, 2], (i) => first + i);
  const ids = npyOf('i8', [4, 3], (i) => 200 + i);

  test.each<[string, Record<string, Uint8Array>]>([
    [
      'd.npz',
      {
        'd.npz': npz({ x_train: x(1), y_train: classes, x_test: x(2), y_test: classes }),
        'other.npz': npz({ x: x(3) }),
      },
    ],
    [
      'd.npz',
      {
        'd.npz': npz({
          train_images: x(1),
          train_labels: classes,
          val_images: x(2),
          val_labels: classes,
          label_names: x(0),
        }),
      },
    ],
    ['a_train.npz', { 'a_train.npz': npz({ X: x(1), Y: classes }), 'a_test.npz': npz({ X: x(2), Y: classes }) }],
    ['', { 'train.npz': npz({ arr_0: x(1), arr_1: classes }), 'eval.npz': npz({ arr_0: x(2), arr_1: classes }) }],
    [
      '',
      {
        'k-train-imgs.npz': npz({ arr_0: x(1) }),
        'k-train-labels.npz': npz({ arr_0: classes }),
        'k-test-imgs.npz': npz({ arr_0: x(2) }),
        'k-test-labels.npz': npz({ arr_0: classes }),
      },
    ],
    ['', { 'train/x.npy': x(1), 'train/y.npy': classes, 'test/x.npy': x(2), 'test/y.npy': classes }],
  ])('the splits are found (%#)', async (name, files) => {
    const { train, test } = await loadData(join(folderWith(files), name));
    expect([train.count, (await train.read(0))[0], test.count, (await test.read(0))[0]]).toEqual([4, 1, 4, 2]);
  });

  test('an archive beside what was unpacked from it, and a stray array, are passed over', async () => {
    const files = { 'x_train.npy': x(1), 'y_train.npy': classes, 'pixel_mean.npy': x(7) };
    const data = await loadData(folderWith({ ...files, 'd.npz': npz({ x_train: x(1), y_train: classes }) }));
    expect(notesOf(data)).toMatch(/^training on x_train.npy, y_train.npy\nnot used: pixel_mean.npy/);
  });

  test('--test-data names a test set that no name tells', async () => {
    const folder = folderWith({ 'a.npz': npz({ x: x(1), y: classes }), 'b.npz': npz({ x: x(2), y: classes }) });
    const { test } = await loadData(join(folder, 'a.npz'), { testData: join(folder, 'b.npz') });
    expect([test.count, (await test.read(0))[0]]).toEqual([4, 2]);
    await expect(loadData(folder)).rejects.toThrow(/both a.npz\[y\] and b.npz\[y\] could be the training labels/);
  });

  test('arrays go to the inputs of their names, and token ids are not scaled', async () => {
    const model = modelOf([3, 300], ['input_ids', 'attention_mask'], -1);
    const arrays = {
      labels: npyOf('i8', [4, 3], (i) => (i % 3 === 2 ? -100 : i)),
      attention_mask: npyOf('u1', [4, 3], (i) => i % 2),
      input_ids: ids,
      offsets: ids,
    };
    const open = (given: Record<string, Buffer>) => {
      const both = Object.entries(given).flatMap(([name, array]) => [
        [name, array],
        [`test_${name}`, array],
      ]);
      return loadData(join(folderWith({ 'd.npz': npz(Object.fromEntries(both)) }), 'd.npz'), { model });
    };
    const data = await open(arrays);
    const { batch, others, labels } = await firstBatch(data.train);
    expect([batch.data, others?.attention_mask.data, labels].map((array) => array?.join())).toEqual([
      '200,201,202',
      '0,1,0',
      '0,1,-100',
    ]);
    expect(notesOf(data)).toMatch(/not used: d.npz\[offsets\]/);
    await expect(open({ labels: arrays.labels, input_ids: ids })).rejects.toThrow(
      /no array is named after .*"attention_mask"/,
    );
    await expect(open({ ...arrays, labels: ids })).rejects.toThrow(/would learn to copy/);
    await expect(open({ ...arrays, input_ids: npyOf('f4', [4, 3], () => 0.5) })).rejects.toThrow(
      /0.5, but .* whole numbers/,
    );
  });

  test('a truncated file, and one with no labels, are named', async () => {
    const open = (content: Uint8Array) => loadData(join(folderWith({ 'd.npz': content }), 'd.npz'));
    await expect(open(npz({ x: x(1), y: classes }).subarray(0, 150))).rejects.toThrow(/d.npz: is truncated or damaged/);
    await expect(open(npz({ x: x(1), answers: classes }))).rejects.toThrow(/no array of labels.*d.npz\[answers\]/);
  });
});

test.each([
  ['d.parquet', /Parquet file.*read_parquet/],
  ['d.h5', /HDF5 file.*h5py.*numpy.savez/],
  ['D.XLSX', /spreadsheet: save the sheet as CSV/],
  ['training.pt', /PyTorch file.*torch.load/],
  ['train.tfrecord-00000-of-00004', /TFRecord/],
  ['d.tar.gz', /archive: unpack it/],
])('%s is refused with the way to convert it, alone or in a folder', async (name, cause) => {
  const folder = folderWith({ [name]: 'content', 'README.txt': 'hello', 'info.json': '{}' });
  for (const path of [folder, join(folder, name)]) await expect(loadData(path)).rejects.toThrow(cause);
});
