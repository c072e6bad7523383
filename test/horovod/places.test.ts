/** No call pairs with another one, whatever fails on one rank. */

import { beforeAll, describe, expect, it } from 'vitest';
import { runRanks } from '../support/ranks.js';

const MISMATCH = 'ERR_MISMATCH';

async function reportsOf(script: string, options = {}) {
  const { exitCode, stderr, reports } = await runRanks(script, { layout: '2+1', timeout: 200_000, ...options });
  expect(exitCode, stderr).toBe(0);
  return reports;
}

describe('when step 2 fails on rank 1', () => {
  let reports: Awaited<ReturnType<typeof reportsOf>>;
  beforeAll(async () => {
    reports = await reportsOf('lost-places.js');
  });

  const [FIRST, THIRD] = [
    [303, 303],
    [903, 903],
  ];
  it.each([
    ['a short first out', [102, MISMATCH, MISMATCH], 'RangeError'],
    // The peers have had all that they need from rank 1.
    ['a short last out', [102, 202, 302], 'RangeError'],
    ['a short first out, not blocking', [102, 202, 302], 'RangeError'],
    ['a gradient of the wrong length', [101, MISMATCH, MISMATCH], 'RangeError'],
    ['a gradient of the wrong length, under int8', [expect.closeTo(101, 0), MISMATCH, MISMATCH], 'RangeError'],
    ['a gradient of the wrong length everywhere', [101, 'RangeError', 301], 'RangeError'],
    ['a gradient of the wrong length in a pass that sends nothing', [false, false, MISMATCH, MISMATCH], 'RangeError'],
    ['a wrapped optimizer that throws before an average', [true, MISMATCH, MISMATCH], 'RangeError'],
    ['a refused push on one rank and a refused step on the others', [101, 'RangeError', MISMATCH], 'RangeError'],
    ['a shorter groupedReduceScatter', [303, MISMATCH, MISMATCH], MISMATCH],
    ['a shorter groupedAllgather', [100, MISMATCH, MISMATCH], MISMATCH],
    ['an empty groupedAllreduce', [303, MISMATCH, MISMATCH], MISMATCH],
    ['name: null', [303, MISMATCH, MISMATCH], 'TypeError'],
    ["name: ''", [303, MISMATCH, MISMATCH], 'RangeError'],
    ['name: 7', [303, MISMATCH, MISMATCH], 'TypeError'],
    ['a named group that is no list', [FIRST, MISMATCH, THIRD], 'TypeError'],
    ['a named group with a bad out', [FIRST, MISMATCH, THIRD], 'RangeError'],
    ['a shorter named group', [FIRST, MISMATCH, THIRD], MISMATCH],
    ['a longer named group', [FIRST, MISMATCH, THIRD], MISMATCH],
    ['an empty named group', [FIRST, MISMATCH, THIRD], MISMATCH],
    ['a named group that is no list anywhere', [FIRST, 'TypeError', THIRD], 'TypeError'],
    ['a name that is still in flight', [303, MISMATCH, 903], 'ERR_DUPLICATE_NAME'],
    ["a user's own collective", [303, MISMATCH, MISMATCH], 'RangeError'],
  ])('through %s, its peers get %j', (name, peers, culprit) => {
    expect([reports[0][name], reports[2][name]]).toEqual([peers, peers]);
    expect(reports[1][name].slice(0, 2)).toEqual([peers[0], culprit]);
  });

  it('a joined rank helps its peers back into step', () => {
    const results = [[201, 201], MISMATCH, [601, 601], [], [400, 401]];
    expect(reports.map((report) => report['a shorter named group beside a joined rank'])).toEqual([
      results,
      results,
      [],
    ]);
  });
});

it('a rank that lags gets the result of the call before a mismatch', async () => {
  const env = { SEALRING_HEARTBEAT_TIMEOUT: '30' };
  expect(await reportsOf('laggard.js', { env })).toEqual(Array(3).fill([6, MISMATCH]));
});

it.each([
  ['1', ['committed', MISMATCH, MISMATCH]],
  ['0 1 2', ['committed', 'RangeError', 'committed']],
])('a commit that fails on ranks %s gives rank 0 %j', async (culprits, outcomes) => {
  const options = { layout: '1x3', launcher: 'direct', args: culprits.split(' '), env: { SEALRING_MIN_SIZE: '3' } };
  const reports = await reportsOf('failed-commit.js', options);
  expect(reports).toEqual([outcomes, outcomes.with(1, 'RangeError'), outcomes]);
});

it("in random sequences with one spoilt argument, no rank gets another call's data", { timeout: 220_000 }, async () => {
  const reports = await reportsOf('spoilt-calls.js');
  const { calls, trials } = reports[0];
  expect(trials.length).toBeGreaterThan(250);
  expect(new Set(trials.flatMap(({ sequence }) => sequence))).toEqual(new Set(calls));

  const faults = trials.flatMap(({ call, spoil, culprit, sequence, at }, index) => {
    const byRank: string[][] = reports.map((report) => report.trials[index].outcomes);
    const peers = byRank.filter((_, rank) => rank !== culprit);
    const isRightOrFails = (outcome: string, turn: number): boolean =>
      outcome === 'right' || (turn >= at && outcome === MISMATCH);
    // A refused push leaves the culprit's earlier gradients in its optimizer, which takes none of them twice.
    const later = byRank[culprit]
      .with(at, 'right')
      .filter((outcome) => call !== 'push' || outcome !== 'ERR_DUPLICATE_NAME');
    const holds =
      [...peers, later].every((outcomes) => outcomes.every(isRightOrFails)) &&
      ['refused', MISMATCH].includes(byRank[culprit][at]) &&
      peers.some((outcomes) => outcomes.includes(MISMATCH));
    return holds ? [] : [`${call} with ${spoil} on rank ${culprit}, in ${sequence}: ${byRank.join(' | ')}`];
  });
  expect(faults).toEqual([]);
});
