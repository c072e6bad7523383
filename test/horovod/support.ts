import { expect } from 'vitest';
import { type RanksOptions, runRanks } from '../support/ranks.js';

export interface Checked {
  count: number;
  failures: string[];
}

/** Runs a program whose ranks each report at least `least` checks, none of which may fail. */
export async function runChecks<Extra = object>(script: string, least: number, options: RanksOptions) {
  const result = await runRanks<Checked & Extra>(script, options);
  expect(result.exitCode, result.stderr).toBe(0);
  for (const { count, failures } of result.reports) {
    expect(failures).toEqual([]);
    expect(count).toBeGreaterThanOrEqual(least);
  }
  return result;
}
