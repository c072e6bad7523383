import { it } from 'vitest';
import { runRanks } from '../support/ranks.js';

it.concurrent.for([0, 1])('training says once that it waits for rank %i', async (slow, { expect }) => {
  const { exitCode, stderr } = await runRanks('slow-trainer.js', { layout: '3x1', args: [String(slow)] });
  expect(exitCode, stderr).toBe(0);
  expect(stderr.match(/training waits.*/g)).toEqual([
    expect.stringMatching(`% of the time: rank ${slow} on \\S+ computes [\\d.]+ times as long as the others$`),
  ]);
});
