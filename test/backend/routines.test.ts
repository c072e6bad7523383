import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { routines, updateWeights } from '../../dist/index.js';

const floats = (length: number) => new Float32Array(length);
const noise = (length: number) => Float32Array.from({ length }, (_, i) => Math.sin(i * i + length));

test('the routines give the same bits with every instruction set', () => {
  const program = `
    const { routines, updateWeights } = await import(${JSON.stringify(new URL('../../dist/backend/index.js', import.meta.url))});
    const noise = (length) => Float32Array.from({ length }, (_, i) => Math.sin(i * length));
    const [matrix, other, p, q] = [7 * 53, 7 * 53, 7 * 3, 53 * 3].map(noise);
    routines.orthonormalize(q, 3).run();
    routines.addAndMultiply(matrix, p, q, 3, other).run();
    routines.multiplyTransposed(matrix, p, q, 3).run();
    routines.expand(other, p, q, 3).run();
    routines.subtract(matrix, p, q, 3).run();
    const [rate, decay, means, variances] = [0.1, 0.01, noise(7 * 53), noise(7 * 53).map(Math.abs)];
    updateWeights(matrix, other, { rule: 'descent', rate, decay });
    updateWeights(matrix, other, { rule: 'momentum', velocities: means, momentum: 0.9, decay, ofGradient: 0.1, ofVelocity: 0.09 });
    updateWeights(matrix, other, { rule: 'adamw', means, variances, beta1: 0.9, beta2: 0.999, rate, epsilon: 1e-8, kept: 0.99 });
    console.log([matrix, other, p, q].join());`;
  const [first, ...others] = ['portable', 'avx2', 'avx512'].map((SEALRING_VECTORS) => {
    const env = { ...process.env, SEALRING_VECTORS };
    return execFileSync(process.execPath, ['--input-type=module', '-e', program], { env, encoding: 'utf8' });
  });
  expect(new Set(first.split(',')).size).toBeGreaterThan(900);
  expect(others).toEqual([first, first]);
});

test('an update of weights refuses arrays that do not fit them', () => {
  const descent = { rule: 'descent', rate: 1, decay: 0 } as const;
  expect(() => updateWeights(floats(3), floats(2), descent)).toThrow(/as long as the weights/);
  expect(() => updateWeights(floats(3), new Float64Array(3) as never, descent)).toThrow(/Float32Array/);
});

test.each([
  ['independent', noise(3 * 9)],
  ['zero', floats(3 * 9)],
  ['equal', Float32Array.from({ length: 3 * 9 }, (_, i) => i % 9)],
  ['as many as they are long, and zero', floats(3 * 3)],
])('vectors that are %s are made orthonormal', (_, vectors) => {
  routines.orthonormalize(vectors, 3).run();
  const length = vectors.length / 3;
  const rows = [0, 1, 2].map((row) => vectors.subarray(row * length, (row + 1) * length));
  for (const a of rows) {
    for (const b of rows) expect(a.reduce((sum, value, i) => sum + value * b[i], 0)).toBeCloseTo(Number(a === b), 6);
  }
});

test('an infinity is not orthonormalised away', () => {
  const vectors = noise(8).with(5, Number.POSITIVE_INFINITY);
  routines.orthonormalize(vectors, 2).run();
  expect(vectors).toEqual(noise(8).with(5, Number.POSITIVE_INFINITY));
});

test('arrays that do not fit together are refused', () => {
  const { expand, addAndMultiply, copy, roundToInt8, orthonormalize } = routines;
  expect(() => expand(floats(11), floats(6), floats(8), 2)).toThrow('a row for each');
  expect(() => expand(floats(12), floats(7), floats(8), 2)).toThrow('`rank` vectors');
  expect(() => expand(floats(12), floats(6), floats(8), 0)).toThrow('`rank` vectors');
  expect(() => expand(new Int32Array(12), floats(6), floats(8), 2)).toThrow('Float32Array');
  expect(() => addAndMultiply(floats(12), floats(6), floats(8), 2, floats(11))).toThrow('as long as');
  expect(() => copy(floats(3), floats(4))).toThrow('as long as');
  expect(() => roundToInt8(floats(3), floats(2))).toThrow('as long as');
  expect(() => orthonormalize(floats(6), 3)).toThrow('at least `rank` elements');
});

test('the memory that a routine points into cannot be given away or shrunk', () => {
  const [to, from] = [floats(4), noise(4)];
  const routine = routines.copy(to, from);
  try {
    structuredClone(from, { transfer: [from.buffer] });
  } catch {
    // Node 20 copies the buffer in silence, and later ones refuse.
  }
  expect(from).toHaveLength(4);
  routine.run();
  expect(to).toEqual(noise(4));
  expect(() => routines.copy(new Float32Array(new ArrayBuffer(16, { maxByteLength: 32 })), from)).toThrow('resizable');
});
