/** Files whose damage, or whose decoder, would change the numbers without a word. */
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { zipSync } from 'fflate';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { decodeText } from '../../src/common/text-file.js';
import { decodeMask, imageInput } from '../../src/trainer/data/images/decode.js';
import { loadData } from '../../src/trainer/data/load.js';
import { npyOf, scratchFolders } from './files.js';

const folderWith = scratchFolders();
const saved = (name: string, bytes: Uint8Array): string => join(folderWith({ [name]: bytes }), name);
const flipped = (bytes: Uint8Array, at: number): Uint8Array => bytes.with(at, bytes[at] ^ 1);
const [x, y] = [npyOf('f4', [40, 8], Math.sin), npyOf('u1', [40], (i) => i % 2)];

test.each([0, 6] as const)('one flipped bit in an .npz of compression level %i is refused by member', async (level) => {
  const whole = zipSync({ 'x.npy': x, 'y.npy': y }, { level });
  expect((await loadData(saved('d.npz', whole))).train.count).toBe(36);
  for (const at of [300, 700, 1000]) {
    await expect(loadData(saved('d.npz', flipped(whole, at)))).rejects.toThrow(/d.npz\[x\]: is damaged/);
  }
});

test('one flipped bit in a gzip file is refused', async () => {
  const folder = folderWith({ 'x.npy.gz': flipped(gzipSync(x, { level: 0 }), 500), 'y.npy': y });
  await expect(loadData(folder)).rejects.toThrow(/x.npy.gz: is damaged/);
});

const grey = (width: number, height: number, valueAt: (i: number) => number) =>
  sharp(
    Uint8Array.from({ length: width * height }, (_, i) => valueAt(i)),
    { raw: { width, height, channels: 1 } },
  );

test('one flipped bit in a PNG is refused, even where the crop ends before the checksum', async () => {
  const whole = await grey(4, 400, (i) => i % 251)
    .png({ compressionLevel: 0 })
    .toBuffer();
  const read = (bytes: Uint8Array) => imageInput(sharp, [saved('a.png', bytes)], [1, 4, 4]).read(0);
  expect(await read(whole)).toHaveLength(16);
  await expect(read(flipped(whole, whole.length >> 1))).rejects.toThrow(/a.png: (is damaged|cannot be decoded)/);
});

test.each(['webp', 'png', 'tiff'] as const)('a %s mask that is scaled down gains no class', async (format) => {
  const stripes = grey(100, 100, (i) => (i % 7 < 3 ? 20 : 0));
  const bytes = await stripes.toFormat(format, { lossless: true, compression: 'lzw' }).toBuffer();
  expect(new Set(await decodeMask(sharp, saved(`m.${format}`, bytes), [1, 12, 12]))).toEqual(new Set([0, 20]));
});

test.each(['n0\n', 'BMI,âge\n1,2\n', 'âge,b\n', 'Äö,ü\n', '名前,値\n1,2\n', '\x1b[31mé\n', `${'1,2\n'.repeat(9999)}é`])(
  'text is the same in UTF-8 and in UTF-16 of either order, with or without a mark (%#)',
  (text) => {
    for (const marked of [text, `\ufeff${text}`]) {
      const forms = [Buffer.from(marked), Buffer.from(marked, 'utf16le'), Buffer.from(marked, 'utf16le').swap16()];
      expect(forms.map(decodeText)).toEqual([text, text, text]);
    }
  },
);

test('other text is Windows-1252', () => {
  expect(decodeText(Buffer.from('BMI,\xe2ge,\x80\r\n', 'latin1'))).toBe('BMI,âge,€\n');
});
