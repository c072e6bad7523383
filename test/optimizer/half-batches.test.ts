import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { runRanks } from '../support/ranks.js';
import { scratchFolders } from '../trainer/files.js';
import { writeMlp } from '../trainer/mlp.js';

interface Report {
  runs: Record<string, Record<'start' | 'alone' | 'together', number[]>>;
  helpers: { losses: number[] };
}

const folderWith = scratchFolders();
let reports: Report[];

beforeAll(async () => {
  const model = join(folderWith(), 'mlp.onnx');
  await writeMlp(model, 4, 3);
  const result = await runRanks<Report>('half-batches.js', { layout: '2x1', args: [model] });
  expect(result.exitCode, result.stderr).toBe(0);
  reports = result.reports;
});

const distance = (a: number[], b: number[]): number => Math.max(...a.map((value, i) => Math.abs(value - b[i])));

test.each([
  'SGD in a Replica',
  'AdamW in a DistributedOptimizer',
  'model.fit',
  'model.fit with accumulation',
  'optimizer.minimize',
])('two ranks with half a batch each follow one rank with the whole: %s', (name) => {
  const { start, alone, together } = reports[0].runs[name];
  expect(distance(start, alone)).toBeGreaterThan(0.1);
  expect(distance(alone, together)).toBeLessThan(1e-5);
  expect(reports[1].runs[name].together).toEqual(together);
});

test("TensorFlow.js: callbacks, a variable that one rank uses, and the optimizer's state", () => {
  const { helpers } = reports[0];
  expect(helpers).toMatchObject({ rate: 0.2, variables: [-2, -2], leaked: 0, resumed: expect.closeTo(-1.8, 2) });
  expect(helpers.losses).toHaveLength(12);
  expect(reports[1].helpers).toEqual(helpers);
});
