import { beforeAll, describe, expect, test } from 'vitest';
import { runRanks } from '../support/ranks.js';

let report: Awaited<ReturnType<typeof runRanks>>['reports'][number];

beforeAll(async () => {
  const { exitCode, stderr, reports } = await runRanks('compressed-overlap.js', { layout: '2+1' });
  expect(exitCode, stderr).toBe(0);
  [report] = reports;
  expect(reports).toEqual([report, report, report]);
});

describe.each([
  ['powersgd', 2],
  ['int8', 4],
])('%s', (method, earlyCalls) => {
  test('calls end while the backward pass blocks JavaScript', () => {
    expect(report.callsWhileBlocked[method]).toBe(earlyCalls);
  });

  test('gates change no bit, in whichever order they open and whichever ranks use them', () => {
    expect(report.ways[method]).toEqual(Array(4).fill(report.ways[method][0]));
  });

  test('ranks that have joined, or that lack gradients, pair up with one that uses gates', () => {
    const [awaited, gated] = report.uneven[method];
    expect(gated).toBe(awaited);
    expect(gated).not.toBe(report.ways[method][0]);
  });

  test('an infinity shows in its own step alone', () => {
    expect(report.notFinite[method]).toEqual([true, true, false, true]);
  });
});

test('PowerSGD in two batches gives each parameter what it gets on its own', () => {
  expect(Object.keys(report.alone)).toHaveLength(5);
  for (const difference of Object.values(report.alone)) {
    expect(difference).toBeTypeOf('number');
    expect(difference).toBeLessThan(1e-5);
  }
});

test('a matrix of the early batch that no rank has a gradient for stays as it is', () => {
  expect(report.absent).toEqual({ names: ['first', 'long'], moved: false });
});

test('a routine runs after the gate before it, and after the call before it', () => {
  expect(report.chain).toEqual([
    [6, 30],
    [18, 90],
  ]);
});

test('what is neither a gate nor a routine is refused, and later calls go on', () => {
  expect(report.refused).toEqual({ errors: Array(3).fill(expect.stringContaining('after')), next: [3] });
});
