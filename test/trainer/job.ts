import { expect } from 'vitest';
import type { TrainResult } from '../../src/trainer/index.js';
import { runRanks } from '../support/ranks.js';

export type Outcome = TrainResult & { rates: number[]; calls: number[]; error?: { code: string; message: string } };

/** The outcomes of named runs of `train` in one job, by rank. test/ranks/train.js says what else a run may ask for. */
export async function job(layout: string, runs: Record<string, object>): Promise<Record<string, Outcome>[]> {
  const { reports, stderr } = await runRanks<Outcome[]>('train.js', {
    layout,
    args: [JSON.stringify(Object.values(runs))],
    timeout: 110_000,
  });
  expect(reports[0], stderr).toBeDefined();
  return reports.map((outcomes) => Object.fromEntries(Object.keys(runs).map((name, i) => [name, outcomes[i]])));
}
