import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import sharp from 'sharp';
import { describe, expect, test } from 'vitest';
import { readNpy } from '../../src/trainer/data/formats/npy.js';
import { loadData } from '../../src/trainer/data/load.js';
import { idx, npy, patternFiles, scratchFolders } from './files.js';

const folderWith = scratchFolders();
const IMAGES = 'train-images-idx3-ubyte';
const LABELS = 'train-labels-idx1-ubyte';

describe('IDX', () => {
  const files = patternFiles(20, 5);

  test('plain and gzip give the same examples, whatever the name says', async () => {
    const zipped = { [`${IMAGES}.gz`]: gzipSync(files[IMAGES]), [`${LABELS}.gz`]: files[LABELS] };
    for (const folder of [folderWith(files), folderWith({ ...files, ...zipped, 'README.txt': 'hello' })]) {
      const { train, test, classes } = await loadData(folder);
      expect([train.count, test.count, train.shape, classes]).toEqual([20, 5, [1, 8, 8], 3]);
      expect([...train.labels]).toEqual([...files[LABELS].subarray(8)]);
      expect([...(await train.read(19))]).toEqual([...files[IMAGES].subarray(-64)]);
    }
  });

  test.each([
    [
      IMAGES,
      files[IMAGES].subarray(0, -1),
      /is truncated: shape \[20,8,8\] needs 1280 bytes of data, but there are 1279/,
    ],
    [IMAGES, files[IMAGES].subarray(0, 9), /is truncated inside its IDX header/],
    [IMAGES, gzipSync(files[IMAGES]).subarray(0, 200), /is truncated: its gzip stream ends early/],
    [IMAGES, Buffer.concat([files[IMAGES], Buffer.of(0)]), /longer than its header says/],
    [IMAGES, '<html>Not found</html>', /is not an IDX file/],
    [IMAGES, '', /is empty/],
    [IMAGES, files[LABELS], /like a file of labels/],
    [LABELS, files[IMAGES], /like a file of images/],
    [LABELS, idx([19], new Uint8Array(19)), /holds 19 labels, but .* holds 20 examples/],
    ['t10k-labels-idx1-ubyte', idx([5], [0, 1, 200, 0, 0]), /example 2 has label 200/],
  ])('a bad %s is named with its cause (%#)', async (name, content, cause) => {
    const folder = folderWith({ ...files, [name]: content });
    const error = await loadData(folder).catch((error) => error);
    expect(error.code).toBe('ERR_INPUT');
    expect(error.message.startsWith(`${join(folder, name)}: `)).toBe(true);
    expect(error.message).toMatch(cause);
  });

  test('files one folder down are found', async () => {
    const nested = Object.entries(files).map(([name, content]) => [`raw/${name}`, content]);
    expect((await loadData(folderWith(Object.fromEntries(nested)))).train.count).toBe(20);
  });

  test('a missing partner or folder is named', async () => {
    await expect(loadData(folderWith({ [IMAGES]: files[IMAGES] }))).rejects.toThrow(/has no file of labels/);
    await expect(loadData(join(folderWith(), 'gone'))).rejects.toThrow(/gone: no such file or folder/);
    await expect(loadData(folderWith())).rejects.toThrow(/holds no data set/);
  });
});

describe('.npy', () => {
  const fixture = (name: string): string => `test/fixtures/npy/${name}.npy`;

  test.each(['int64', 'float64-fortran', 'float32-big-endian', 'float16', 'int16-version2'])("NumPy's %s", (name) => {
    const { shape, values } = readNpy(fixture(name));
    expect(shape).toEqual([2, 3, 4]);
    expect([...values]).toEqual(Array.from({ length: 24 }, (_, i) => i - 3));
  });

  test('text and every truncation are refused', () => {
    expect(() => readNpy(fixture('strings'))).toThrow(/type U3, which is not a real number/);
    const whole = readFileSync(fixture('float16'));
    for (let length = 1; length < whole.length; length += 7) {
      expect(() => readNpy(join(folderWith({ 'x.npy': whole.subarray(0, length) }), 'x.npy'))).toThrow(/truncated/);
    }
  });

  test('channels-last images and one-hot labels are converted', async () => {
    const x = npy(
      [2, 5, 1, 3],
      new Uint8Array(30).map((_, i) => i),
    );
    const y = npy([2, 3], Float32Array.of(0, 0, 1, 1, 0, 0));
    const { train } = await loadData(folderWith({ 'X_train.npy': x, 'trainY.npy': y, 'x_val.npy': x, 'y_val.npy': y }));
    expect(train.shape).toEqual([3, 5, 1]);
    expect([...(await train.read(0))]).toEqual([0, 3, 6, 9, 12, 1, 4, 7, 10, 13, 2, 5, 8, 11, 14]);
    expect([...train.labels]).toEqual([2, 0]);
  });

  test('without a test set, a tenth is held out with its own targets', async () => {
    const x = new Float32Array(30).map((_, i) => i);
    const folder = folderWith({
      'x.npy': npy([30, 1], x),
      'y.npy': npy(
        [30],
        x.map((value) => value + 0.5),
      ),
    });
    await expect(loadData(folder)).rejects.toThrow(/y.npy: example 0 has label 0.5.*mse/);
    const { train, test, classes } = await loadData(folder, { loss: 'mse' });
    expect([train.count, test.count, classes]).toEqual([27, 3, undefined]);
    expect(new Set([...train.labels, ...test.labels]).size).toBe(30);
    expect((await test.read(1))[0] + 0.5).toBe(test.labels[1]);
  });

  test('a NaN is found before training', async () => {
    const files = { 'x.npy': npy([2, 2], Float32Array.of(0, 0, 0, NaN)), 'y.npy': npy([2], Uint8Array.of(0, 1)) };
    await expect(loadData(folderWith(files))).rejects.toThrow(/x.npy: example 1 holds NaN/);
  });
});

test('CIFAR-10 batches are joined, and bad ones are named', async () => {
  const records = (...labels: number[]): Buffer =>
    Buffer.concat(labels.flatMap((label) => [Buffer.of(label), Buffer.alloc(3072, 100 + label)]));
  const files = { 'data_batch_1.bin': records(1, 2), 'data_batch_2.bin': records(9), 'test_batch.bin': records(4) };
  const { train, test, classes } = await loadData(folderWith(files));
  expect([[...train.labels], [...test.labels], train.shape, classes]).toEqual([[1, 2, 9], [4], [3, 32, 32], 10]);
  expect(await train.read(2)).toEqual(Buffer.alloc(3072, 109));
  expect((await loadData(join(folderWith(files), 'test_batch.bin'))).train.count).toBe(3);
  const withSecond = (content: Buffer) => loadData(folderWith({ ...files, 'data_batch_2.bin': content }));
  await expect(withSecond(records(1).subarray(1))).rejects.toThrow(/data_batch_2.bin: is truncated/);
  await expect(withSecond(records(1, 10))).rejects.toThrow(/data_batch_2.bin: record 1 has label 10/);
});

describe('folders of images', () => {
  const plain = (background: string) => sharp({ create: { width: 8, height: 8, channels: 4, background } });

  test('grey, alpha, 16 bits, CMYK, EXIF rotation, capitals and stray files', async () => {
    const blackOnTheLeft = Buffer.from(Array.from({ length: 64 }, (_, i) => (i % 8 < 4 ? 0 : 255)));
    const turned = sharp(blackOnTheLeft, { raw: { width: 8, height: 8, channels: 1 } }).withMetadata({
      orientation: 6,
    });
    const grey = await plain('#505050').removeAlpha().toColourspace('b-w').png().toBuffer();
    const folder = folderWith({
      'train/cat/0-grey.PNG': grey,
      'train/cat/1-clear.png': await plain('#00000000').png().toBuffer(),
      'train/cat/2-deep.png': await plain('#ff0000').toColourspace('rgb16').png().toBuffer(),
      'train/cat/3-print.jpeg': await plain('#ffffff').removeAlpha().toColourspace('cmyk').jpeg().toBuffer(),
      'train/cat/._0-grey.PNG': 'resource fork',
      'train/cat/notes.txt': 'stray',
      'train/dog/more/turned.JPG': await turned.jpeg({ quality: 100 }).toBuffer(),
      'train/.ipynb_checkpoints/copy.png': grey,
      'train/labels.csv': 'stray',
      'labels.csv': 'stray',
      'mean.npy': 'stray',
      'test/unlabelled.png': grey,
      'val/dog/a.webp': await plain('#0000ff').resize(20, 9).webp({ lossless: true }).toBuffer(),
    });
    const { train, test, classNames, notes } = await loadData(folder, { imageShape: [3, 8, 8] });
    expect([classNames, [...train.labels], [...test.labels]]).toEqual([['cat', 'dog'], [0, 0, 0, 0, 1], [1]]);
    expect(notes?.join()).toMatch(/skipped 1 file.*notes.txt/);
    const colour = (pixels: ArrayLike<number>, at = 0): number[] => [0, 64, 128].map((plane) => pixels[plane + at]);
    const [first, clear, deep, print, rotated] = await Promise.all([0, 1, 2, 3, 4].map(train.read));
    expect([first, clear, deep, await test.read(0)].map((pixels) => colour(pixels).join())).toEqual([
      '80,80,80',
      '255,255,255',
      '255,0,0',
      '0,0,255',
    ]);
    expect(Math.min(...colour(print))).toBeGreaterThan(245);
    // A quarter turn clockwise brings the black half to the top.
    expect([0, 7, 56, 63].map((corner) => rotated[corner] > 128)).toEqual([false, false, true, true]);

    const inGrey = (await loadData(folder, { imageShape: [1, 4, 4] })).train;
    expect([...(await inGrey.read(0))]).toEqual(Array(16).fill(80));
    expect([...(await inGrey.read(1))]).toEqual(Array(16).fill(255));
  });

  test('images of a kind that cannot be read are named as the cause', async () => {
    const folder = folderWith({ 'cat/1.bmp': 'BM', 'dog/1.bmp': 'BM' });
    await expect(loadData(folder)).rejects.toThrow(/skipped 2 file.* not JPEG, PNG, .*cat\/1.bmp/);
  });

  test('a truncated image and an unknown class are named', async () => {
    const image = await plain('#123456').resize(64).png({ compressionLevel: 0 }).toBuffer();
    const files = { 'train/a/1.png': image.subarray(0, 900), 'train/b/1.png': image, 'test/b/1.png': image };
    const { train } = await loadData(folderWith(files));
    await expect(train.read(0)).rejects.toThrow(/a\/1.png: cannot be decoded/);
    await expect(loadData(folderWith({ ...files, 'test/c/1.png': image }))).rejects.toThrow(/test\/c: is a class that/);
  });
});
