import { beforeAll, expect, test } from 'vitest';
import { runRanks } from '../support/ranks.js';

let reports: Record<string, Record<string, unknown>>[];

beforeAll(async () => {
  const result = await runRanks<(typeof reports)[number]>('optimizer.js', { layout: '2+1' });
  expect(result.exitCode, result.stderr).toBe(0);
  reports = result.reports;
});

function expectOnEveryRank(name: string, expected: (rank: number) => unknown): void {
  expect(reports.map((report) => report[name])).toEqual([0, 1, 2].map(expected));
}

test("ranks start from rank 0's parameters and state, in whatever order they list them", () => {
  expectOnEveryRank('start', () => ({
    x: [5, 5],
    y: [0.1],
    state: { 'momentum.x': [9, 9], count: 4 },
    rate: 1,
    reduced: { x: [1, 1], y: [expect.closeTo(1 + 2 ** -30, 14)] },
  }));
});

test('a step is one fused allreduce and the flags of presence', () => {
  const steps = [1, 2].map((mean) => ({ a: mean, b: 2 * mean, c: 3 * mean }));
  expectOnEveryRank('fusion', () => ({ steps, collectives: 2 }));
});

test('a bucket leaves as it fills, and ranks may push in different orders', () => {
  expectOnEveryRank('early', () => ({ beforeStep: 3, steps: [{ a: 3, b: 6, c: 3 }] }));
});

test('a gated bucket is reduced while JavaScript is blocked, and the others wait', () => {
  expectOnEveryRank('gates', (rank) => ({
    whileBlocked: [10, 10 * rank, 10 * rank],
    steps: [{ a: 10, b: 10, c: 10 }],
  }));
});

test('compression and Adasum wait for the gate, and Adasum takes each parameter by itself', () => {
  expectOnEveryRank('gatedOps', () => [
    { a: [1, 2, 3], b: [12, 12] },
    { a: [1, 2, 3], b: [4, 4] },
  ]);
});

test('a missing gradient counts as zero, and one that no rank has is left out', () => {
  expectOnEveryRank('missing', () => [{ a: 7, b: 14, c: 21 }, { a: 2 }]);
});

test('passes are accumulated', () => {
  expectOnEveryRank('accumulation', () => ({
    applied: [false, true, false, true],
    steps: [{ a: 11, b: 2, c: 3 }, { c: 2 }],
    averaged: [{ a: 3, b: 3, c: 3 }],
  }));
});

test('clipping comes after the reduction', () => {
  const steps = [
    { a: 1.5, c: -2 },
    { a: 3, c: -3.5 },
  ];
  expectOnEveryRank('clipping', () => ({ norm: 5, steps }));
});

test('compression halves the sealed bytes', () => {
  expectOnEveryRank('compression', () => ({ sealed: expect.anything(), steps: [{ a: 1 }, { a: 1 }] }));
  const [full, half] = reports[2].compression.sealed as number[];
  expect(half / full).toBeCloseTo(0.5, 2);
});

test('ranks with fewer batches follow the others after join', () => {
  expectOnEveryRank('join', (rank) => ({ followed: 2 - rank, steps: [{ c: 111 }, { c: 110 }, { c: 100 }] }));
});

test('metrics are weighted', () => {
  expectOnEveryRank('metrics', () => ({ loss: 2 }));
});

test('ranks that have joined do not count in the metrics', () => {
  const [first, second] = [21 / 3, 320 / 5];
  expectOnEveryRank('metricsWithJoin', (rank) => [[first], [first, second], [second, 100]][rank]);
});

test('an argument that is bad on one rank fails the call on all, and no later one', () => {
  const errors = [
    /state "adam" must be a typed array or a number, got Object/,
    /state "m" must be a typed array or a number, got Array/,
    /state must be a Map or an object/,
    /parameter "w" must be a Float32Array/,
    /metric "loss" must be a number/,
  ].map((message) => ({ name: 'TypeError', message: expect.stringMatching(message) }));
  expectOnEveryRank('badOnOneRank', () => ({ errors, next: 7 }));
});

test('a misspelt option is refused with the right name', () => {
  const names = ['backwardPassesPerStep', 'parameters', 'clipNorm', 'root', 'weight'];
  expectOnEveryRank('misspelt', () => names.map((name) => `TypeError: did you mean ${name}?`));
});

test('the work of push grows in proportion to the number of parameters', () => {
  const [few, many] = reports[0].manyParameters;
  expect([few.right, many.right]).toEqual([2000, 20_000]);
  expect(many.calls / few.calls).toBeLessThan(11);
});

test('mistakes are named, and spoil no later step', () => {
  const error = (name: string, message: RegExp, code?: string) => ({
    name,
    code,
    message: expect.stringMatching(message),
  });
  expectOnEveryRank('mistakes', () => ({
    errors: [
      error('SealringError', /"w": rank 0 has Float32Array\(4\), rank 2 has Float32Array\(5\)/, 'ERR_MISMATCH'),
      error('SealringError', /clipNorm: rank 0 has none, rank 1 has 1/, 'ERR_MISMATCH'),
      error('RangeError', /"z", which is not a parameter/),
      error('RangeError', /"a" must have 3 elements, got 4/),
      error('TypeError', /"a" must be a Float32Array, got Array/),
      error('TypeError', /no gradients/),
      error('SealringError', /"c" came again/, 'ERR_DUPLICATE_NAME'),
    ],
    steps: [{ c: 1 }],
  }));
});
