import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { roundToInt8 } from '../../src/backend/index.js';
import { ALGORITHMS, algorithmNames } from '../../src/backend/planner/algorithms/index.js';
import { runRanks } from '../support/ranks.js';

test.each([
  ['2×1', '2x1'],
  ['five ranks on three hosts, out of order', [0, 0, 1, 2, 1]],
])('on %s, narrow frames give every rank the same close sum under every algorithm', async (_, layout) => {
  const args = [JSON.stringify(algorithmNames('allreduce'))];
  const { exitCode, stderr, reports } = await runRanks('narrow-frames.js', { layout, args, timeout: 110_000 });
  expect(exitCode, stderr).toBe(0);
  for (const { wrong, digests } of reports) {
    expect(wrong).toEqual([]);
    expect(digests).toEqual(reports[0].digests);
  }
  for (const { name } of ALGORITHMS.allreduce) {
    const [narrow, plain] = [0, 1].map((i) => reports.reduce((sum, { shares }) => sum + shares[name][i], 0));
    expect(narrow / plain, name).toBeCloseTo(0.2539, 2);
    expect(narrow / plain, name).toBeLessThan(0.255);
  }
});

describe('roundToInt8', () => {
  const wave = (length: number, height = 1) => Float32Array.from({ length }, (_, i) => height * Math.sin(i * i + 1));

  test.each([1, 1e-30, 1e-37, 1e-44, 3.4028e38])('rounds values up to %d to the nearest step, once', (height) => {
    const values = wave(1000, height);
    const rounded = values.slice();
    roundToInt8(rounded);
    const halfStep = Math.max(height / 127, 2 ** -126) * 0.5001;
    expect(rounded.findIndex((value, i) => !(Math.abs(value - values[i]) <= halfStep))).toBe(-1);
    expect(new Set(rounded.subarray(0, 256)).size).toBeLessThan(200);
    const again = rounded.slice();
    roundToInt8(again);
    expect(again).toEqual(rounded);
  });

  test('loses nothing over many steps, even of a value far below one step', () => {
    const gradient = wave(1500).fill(1e-4, 5, 6);
    const [remainder, total] = [new Float32Array(1500), new Float64Array(1500)];
    for (let step = 0; step < 200; step++) {
      const values = gradient.slice();
      roundToInt8(values, remainder);
      for (let i = 0; i < total.length; i++) total[i] += values[i];
    }
    expect(total.findIndex((sum, i) => !(Math.abs(sum + remainder[i] - 200 * gradient[i]) < 1e-4))).toBe(-1);
    expect(Math.abs(total[5] - 0.02)).toBeLessThan(0.004);
  });

  test('keeps NaN and infinities out of the remainder, and stays within its views', () => {
    const memory = Float32Array.of(7, Number.NaN, Infinity, -Infinity, 126, 0.25, 7, 0, 0, 0, 0, 0, 7);
    roundToInt8(memory.subarray(1, 6), memory.subarray(7, 12));
    expect([...memory]).toEqual([7, Number.NaN, Infinity, -Infinity, 126, 0, 7, 0, 0, 0, 0, 0.25, 7]);
  });

  test.each(['portable', 'avx2'])('gives the same bits with %s instructions', (vectors) => {
    const values = wave(3001).fill(Infinity, 9, 10);
    const script = `import { readFileSync } from 'node:fs'; import { roundToInt8 } from 'sealring';
      const values = new Float32Array(Uint8Array.from(readFileSync(0)).buffer);
      roundToInt8(values, new Float32Array(values.length));
      process.stdout.write(new Uint8Array(values.buffer));`;
    const env = { ...process.env, SEALRING_VECTORS: vectors };
    const theirs = execFileSync(process.execPath, ['--input-type=module', '-e', script], { env, input: values });
    roundToInt8(values);
    expect(theirs.equals(Buffer.from(values.buffer))).toBe(true);
  });

  test('refuses other types, other lengths and overlap', () => {
    const values = wave(8);
    expect(() => roundToInt8(new Float64Array(8))).toThrow(/values must hold float32, not float64/);
    expect(() => roundToInt8(values, new Float32Array(7))).toThrow(/must have 8 elements/);
    expect(() => roundToInt8(values.subarray(0, 4), values.subarray(3, 7))).toThrow(/overlap/);
  });
});
