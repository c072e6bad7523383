import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { loadData } from '../../src/trainer/data/load.js';
import { scratchFolders } from './files.js';

const folderWith = scratchFolders();
const grey = (values: number[]) => sharp(Uint8Array.from(values), { raw: { width: 2, height: 2, channels: 1 } });
const image = await grey([0, 64, 128, 255]).png().toBuffer();

/** A folder with one image at each path. */
const folderOf = (...paths: string[]): string => folderWith(Object.fromEntries(paths.map((path) => [path, image])));
const pets = (folder: string, count = 1): string[] =>
  ['cat', 'dog'].flatMap((pet) => Array.from({ length: count }, (_, i) => `${folder}/${pet}/${i}.png`));

test.each([
  ['training_set', 'test_set'],
  ['seg_train/seg_train', 'seg_test/seg_test'],
  ['train', 'eval'],
  ['archive/TrainData', 'archive/ValidationData'],
  ['trainset', 'dev'],
  ['Train Images', 'val2017'],
])('%s and %s are splits', async (ofTraining, ofTest) => {
  const { train, test, classNames, notes } = await loadData(folderOf(...pets(ofTraining, 2), ...pets(ofTest)));
  expect([classNames, [...train.labels], [...test.labels]]).toEqual([
    ['cat', 'dog'],
    [0, 0, 1, 1],
    [0, 1],
  ]);
  expect(notes?.[0]).toMatch(new RegExp(`training on .*${ofTraining}; testing on .*${ofTest}$`));
});

test.each([
  [['train/cat.0.jpg', 'train/dog.0.jpg', 'test/0.jpg'], /train and test look like splits.*--classes 2/],
  [['cat/0.png', 'dog/0.png', 'test/0.png'], /test looks like a split/],
  [[...pets('lernen'), ...pets('pruefen')], /all hold cat, dog.*--test-data/],
  [['cat/train/0.png', 'cat/test/0.png', 'dog/train/0.png', 'dog/test/0.png'], /put the splits above the classes/],
  [[...pets('train'), ...pets('pruefen')], /pruefen: has the classes of train.*--test-data/],
  [[...pets('train_a'), ...pets('train_b')], /both train_a and train_b could be the training set/],
  [['ant/0.png', 'bee/0.bmp', 'cow/0.png'], /bee: is a class with no image.*mogrify.*--classes 2/],
  [[...pets('train'), 'test/cat/0.png', 'test/dog/0.bmp'], /test\/dog: is a class with no image/],
  [['images/0.png', 'masks/0.png'], /masks, which need an ONNX model/],
])('%j is refused', async (paths, cause) => {
  await expect(loadData(folderOf(...paths))).rejects.toThrow(cause);
});

test('flags settle what is in doubt, and classes may be named like splits', async () => {
  const namesOf = async (folder: string, options = {}) => (await loadData(folder, options)).classNames;
  const folder = folderOf(...pets('lernen', 2), ...pets('pruefen'));
  expect((await loadData(join(folder, 'lernen'), { testData: join(folder, 'pruefen') })).test.count).toBe(2);
  expect(await namesOf(folder, { classes: 2 })).toEqual(['lernen', 'pruefen']);
  expect(await namesOf(folderOf('ant/0.png', 'bee/0.bmp', 'cow/0.png'), { classes: 2 })).toEqual(['ant', 'cow']);
  for (const names of [
    ['bus', 'car', 'train'],
    ['ant', 'bee', 'bullet train', 'cow', 'test tube'],
  ]) {
    expect(await namesOf(folderOf(...names.map((name) => `${name}/0.png`)))).toEqual(names);
  }
});

test('arrays beside the images are strays, and an older run keeps its training set', async () => {
  const folder = folderOf(...pets('train', 5), ...pets('eval'), 'train_features.npz', 'train/x.npy');
  const countOf = async (options = {}): Promise<number> => (await loadData(folder, options)).train.count;
  expect([await countOf(), await countOf({ version1Rules: true })]).toEqual([10, 9]);
});

test('a link that leads nowhere, or an empty class, does not renumber the others', async () => {
  for (const link of ['train/cow', 'val', 'train/cat/more']) {
    const folder = folderOf(...pets('train'));
    symlinkSync('/nonexistent', join(folder, link));
    await expect(loadData(folder)).rejects.toThrow(`${link}: is a link that leads nowhere`);
  }
  const folder = folderOf(...pets('train'));
  mkdirSync(join(folder, 'train/cow'));
  await expect(loadData(folder)).rejects.toThrow(/cow: is a class with no image/);
});

/** An uncompressed grey TIFF of one pixel. `format` is 1 for unsigned integers, 2 for signed ones and 3 for floats. */
function tiff(pixel: ArrayBufferView, format: number): Buffer {
  const tags = {
    256: 1,
    257: 1,
    258: 8 * pixel.byteLength,
    259: 1,
    262: 1,
    273: 8,
    277: 1,
    278: 1,
    279: pixel.byteLength,
    339: format,
  };
  const entries = Object.entries(tags).flatMap(([tag, value]) => [Number(tag), 3, 1, 0, value, 0]);
  const file = Buffer.from(
    Uint16Array.from([0x4949, 42, 16, 0, 0, 0, 0, 0, entries.length / 6, ...entries, 0, 0]).buffer,
  );
  file.set(new Uint8Array(pixel.buffer), 8);
  return file;
}

test('TIFF pixels are scaled, or refused where white is unknown', async () => {
  const pixelOf = async (file: Buffer): Promise<number> => {
    const { train } = await loadData(folderWith({ 'a/0.tif': file, 'b/0.tif': file }), { imageShape: [1, 1, 1] });
    return (await train.read(0))[0];
  };
  expect(await pixelOf(tiff(Uint16Array.of(0x8080), 1))).toBe(128);
  await expect(pixelOf(tiff(Float32Array.of(0.5), 3))).rejects.toThrow(/0.tif: has pixels of type float/);
  await expect(pixelOf(tiff(Int32Array.of(2048), 2))).rejects.toThrow(/type int/);
  await expect(pixelOf(tiff(Int16Array.of(-5), 2))).rejects.toThrow(/type short/);
  await expect(pixelOf(tiff(Float64Array.of(0.5), 3))).rejects.toThrow(/type double|cannot be decoded/);
});

test('masks beside their images are scaled without blending classes', async () => {
  const open = async (mask: Buffer, classes: number) => {
    const files = ['train', 'val'].flatMap((split) => [
      [`${split}/images/a.png`, image],
      [`${split}/masks/a_mask.png`, mask],
    ]);
    const model = { inputs: [], outputShape: [classes, 4, 4], classes };
    return (await loadData(folderWith(Object.fromEntries(files)), { imageShape: [1, 4, 4], model })).train.labels;
  };
  expect((await open(await grey([0, 4, 255, 2]).png().toBuffer(), 5)).join()).toBe(
    '0,0,4,4,0,0,4,4,-100,-100,2,2,-100,-100,2,2',
  );
  expect((await open(await grey([0, 255, 0, 0]).png().toBuffer(), 2)).join('')).toBe('0011001100000000');
  const red = sharp({ create: { width: 2, height: 2, channels: 3, background: 'red' } });
  await expect(open(await red.png().toBuffer(), 2)).rejects.toThrow(/is a mask in colour/);
});
