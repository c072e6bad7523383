import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { checkGradientOptions } from '../../src/optimizer/options.js';
import { runRanks } from '../support/ranks.js';

let reports: Awaited<ReturnType<typeof runRanks>>['reports'];

beforeAll(async () => {
  const result = await runRanks('slow-links.js', { layout: '2+1' });
  expect(result.exitCode, result.stderr).toBe(0);
  reports = result.reports;
});

/** A case's result, which must be the same on every rank. */
function common(name: string) {
  for (const report of reports) expect(report[name]).toEqual(reports[0][name]);
  return reports[0][name];
}

const distance = (a: number[], b: number[]): number => Math.max(...a.map((value, i) => Math.abs(value - b[i])));

test("PowerSGD gives what PyTorch's hook gives, at ranks 1, 4 and 5", () => {
  const expected = JSON.parse(readFileSync(new URL('../fixtures/pytorch/powersgd.json', import.meta.url), 'utf8'));
  const ours = common('pytorch');
  expect(ours.map(({ length }) => length)).toEqual([1274, 1274, 1274]);
  for (const [i, values] of ours.entries()) expect(distance(values, expected[i])).toBeLessThan(2e-5);
});

test('PowerSGD delays what it leaves out, and loses none of it', () => {
  const { without, withError } = common('nothingLost');
  expect(without).toBeGreaterThan(0.3);
  expect(withError).toBeLessThan(1e-5);
});

test('PowerSGD finds a matrix of rank one after zero gradients', () => {
  expect(common('degenerate')).toBeLessThan(1e-5);
});

test('int8 carries values that are too small to send until they add up', () => {
  expect(Math.abs(common('smallValues') + 50 * 0.003)).toBeLessThan(1 / 127);
});

test('the methods send less, in few calls', () => {
  const { none, int8, powersgd, local, 'local int8': both } = reports[2].traffic;
  expect(int8.bytes / none.bytes).toBeLessThan(0.27);
  expect(powersgd.bytes / none.bytes).toBeLessThan(0.04);
  expect(local.bytes / none.bytes).toBeCloseTo(1 / 3, 2);
  expect(both.bytes / none.bytes).toBeLessThan(0.09);
  expect([int8, powersgd, local].map(({ calls }) => calls)).toEqual([6, 6, 2]);
});

test('local steps end in a Nesterov step, which finishing early does not move', () => {
  const first = 10 - 0.7 * (4 + 0.9 * 4);
  const second = first - 0.7 * (4 + 0.9 * (0.9 * 4 + 4));
  const at = (value: number, agree: boolean) => [expect.closeTo(value, 10), agree];
  for (const [rank, { outerSteps }] of reports.entries()) {
    const start = [at(9 - rank, false), at(first, true)];
    expect(outerSteps.plain).toEqual([...start, at(first - rank - 1, false), at(second, true)]);
    expect(outerSteps.finished).toEqual([...start, at(first - 2, true), at(second, true)]);
  }
});

test('with local steps, join counts every step of every rank once', () => {
  expect(common('localJoinValue')).toBeCloseTo(-(1 + 50 + 300) / 3, 10);
});

describe.each(['int8', 'powersgd', 'local', 'local int8'])('%s', (method) => {
  test('all ranks get the same bits, however the gradients are handed over', () => {
    const [first, ...others] = common('ways')[method];
    expect(Math.max(...first)).toBeGreaterThan(0.5);
    expect(others).toEqual([first, first, first]);
  });

  test('a NaN or an infinity shows on every rank, and spoils no later step', () => {
    expect(common('afterBadStep')[method]).toEqual([0, 1].map(() => ({ seen: true, recovered: true })));
  });

  test('saved state resumes exactly, and serves fewer ranks with a newcomer', () => {
    const [zero, one] = reports.map((report) => report.restored[method]);
    for (const { restored } of reports) expect(restored[method].resumed).toEqual(zero.straight);
    expect(zero.forgetful).not.toEqual(zero.straight);
    expect(one.smaller).toEqual(zero.smaller);
  });

  test("going back to a commit restores each rank's own error, and a newcomer has none", () => {
    const results = reports.map((report) => report.rolledBack[method]);
    for (const [rank, { straight, same, withNewcomer }] of results.entries()) {
      expect(same).toEqual({ carried: method !== 'local', weights: straight });
      expect(withNewcomer).toEqual({ carried: same.carried && rank !== 1, weights: results[0].withNewcomer.weights });
    }
  });

  test('ranks with uneven data agree after join, and can go on', () => {
    const results = reports.map((report) => report.joined[method]);
    expect(results.map(({ followed }) => followed)).toEqual(method.startsWith('local') ? [3, 0, 2] : [7, 0, 4]);
    for (const result of results) expect(result).toMatchObject({ agree: true, weights: results[0].weights });
  });
});

test('every method goes on exactly through the worlds of runElastic', () => {
  const { straight, values } = common('elastic');
  expect(Object.fromEntries(values)).toEqual(straight);
});

test('a mistake on one rank is named on all', () => {
  const errors = [
    /^TypeError: .*needs `shapes`/,
    /^RangeError: the shape of "w" is \[31,41\], but it has 1240 elements/,
    /the shape of "w": rank 0 has \[31,40\], rank 1 has \[40,31\]/,
    /localSteps: rank 0 has 5, rank 2 has 4/,
    /^RangeError: .*slowLinkState has Float32Array\(3\) as "error.w"/,
  ].map((pattern) => expect.stringMatching(pattern));
  for (const { mistakes } of reports) expect(mistakes).toEqual({ errors, inStep: [3] });
});

test.each([
  [{ compression: 'powersgd', localSteps: 4 }, /exclude each other/],
  [{ compression: 'powersgd', op: 'adasum' }, /exclude each other/],
  [{ compression: 'int8', op: 'adasum' }, /exclude each other/],
  [{ localSteps: 4, op: 'sum' }, /exclude each other/],
  [{ compressionRank: 2 }, /compressionRank needs compression 'powersgd'/],
  [{ compression: 'int8', plainSteps: 0 }, /plainSteps needs/],
  [{ outerMomentum: 0 }, /outerMomentum needs localSteps/],
  [{ localSteps: 0 }, /localSteps must be an integer of at least 1/],
  [{ localSteps: 2, outerMomentum: 1 }, /outerMomentum must be/],
  [{ localSteps: 2, outerLearningRate: '0.7' }, /outerLearningRate must be/],
  [{ slowLinkState: {} }, /must be a SlowLinkState/],
])('%o is refused', (options, message) => {
  expect(() => checkGradientOptions(options)).toThrow(message);
});
