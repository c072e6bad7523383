import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { lowRankKernels } from '../../dist/index.js';

const floats = (length: number) => new Float32Array(length);

test('the low-rank products give the same bits with every instruction set', () => {
  const program = `
    const { lowRankKernels } = await import(${JSON.stringify(new URL('../../dist/backend/index.js', import.meta.url))});
    const noise = (length) => Float32Array.from({ length }, (_, i) => Math.sin(i * length));
    const [kernels, matrix, other, p, q] = [lowRankKernels(), ...[7 * 53, 7 * 53, 7 * 3, 53 * 3].map(noise)];
    kernels.addAndMultiply(matrix, p, q, 3, other);
    kernels.multiplyTransposed(matrix, p, q, 3);
    kernels.expand(other, p, q, 3);
    kernels.subtract(matrix, p, q, 3);
    console.log([matrix, other, p, q].join());`;
  const [first, ...others] = ['portable', 'avx2', 'avx512'].map((SEALRING_VECTORS) => {
    const env = { ...process.env, SEALRING_VECTORS };
    return execFileSync(process.execPath, ['--input-type=module', '-e', program], { env, encoding: 'utf8' });
  });
  expect(new Set(first.split(',')).size).toBeGreaterThan(900);
  expect(others).toEqual([first, first]);
});

test('arrays that do not fit together are refused', () => {
  const { expand, addAndMultiply } = lowRankKernels();
  expect(() => expand(floats(11), floats(6), floats(8), 2)).toThrow('a row for each');
  expect(() => expand(floats(12), floats(7), floats(8), 2)).toThrow('`rank` vectors');
  expect(() => expand(floats(12), floats(6), floats(8), 0)).toThrow('`rank` vectors');
  expect(() => expand(new Int32Array(12), floats(6), floats(8), 2)).toThrow('Float32Array');
  expect(() => addAndMultiply(floats(12), floats(6), floats(8), 2, floats(11))).toThrow('as long as');
});
