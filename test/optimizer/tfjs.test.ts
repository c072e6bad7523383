import { beforeAll, expect, test } from 'vitest';
import { runRanks } from '../support/ranks.js';

let reports: Awaited<ReturnType<typeof runRanks>>['reports'];
let stderr: string;

beforeAll(async () => {
  const result = await runRanks('tfjs.js', { layout: '2x1' });
  expect(result.exitCode, result.stderr).toBe(0);
  ({ reports, stderr } = result);
});

const near = (values: number[]) => values.map((value) => expect.closeTo(value, 5));

test("broadcastOptimizerState gives every rank the root's rate and momentum, and replicas stay identical", () => {
  expect(reports[1].settings.map(({ rate }) => rate)).toEqual([0.001, 0.001, 0.001]);
  expect(reports[1].settings).toEqual(reports[0].settings);
});

test('what cannot be broadcast, and misspelt options, are refused on every rank', () => {
  const messages = [
    /rank 0 has SGD, rank 1 has Adam/,
    /rank 0 cannot read .*Adamax/,
    /mean root\?/,
    /mean localSteps\?/,
  ];
  for (const { refusals } of reports) expect(refusals).toEqual(messages.map((each) => expect.stringMatching(each)));
});

test('the warm-up of a reloaded model goes on where it was, and says so', () => {
  const rates = near([0.1, 0.125, 0.15, 0.175, 0.2, 0.2, 0.2, 0.2]);
  for (const { warmup } of reports) expect(warmup).toEqual([rates, rates, rates]);
  expect(stderr).toContain('has seen 7 batches');
});

test('the callbacks go with earlyStopping and with plain objects', () => {
  expect(reports[0].callbackLists.map(({ length }) => length)).toEqual([2, 2, 4, 4]);
  expect(reports[0].callbackLists.flat().every((loss) => loss > 0)).toBe(true);
  expect(reports[1].callbackLists).toEqual(reports[0].callbackLists);
});

test.each(['int8', 'powersgd', 'local'])('%s learns, and ends with identical replicas', (name) => {
  const { loss, weights } = reports[0].methods[name];
  expect(loss[3]).toBeLessThan(0.7 * loss[0]);
  expect(weights).not.toEqual(reports[0].methods.none.weights);
  expect(reports[1].methods[name].weights).toEqual(weights);
});

test('local steps end in a Nesterov step on the variables', () => {
  const outer = 10 - 0.7 * (3 + 0.9 * 3);
  for (const [rank, { outerStep }] of reports.entries()) {
    expect(outerStep).toEqual(near([9 - rank, outer, outer - rank - 1, outer - 1.5]));
  }
});

test.each(['int8', 'powersgd', 'local'])('%s goes on exactly from a commit, in a new world', (name) => {
  for (const { newWorld } of reports) expect(newWorld[name].again).toEqual(reports[0].newWorld[name].straight);
});

test('a model goes on exactly through the worlds of runElastic', () => {
  for (const { elastic } of reports) expect(elastic.again).toEqual(reports[0].elastic.straight);
});
