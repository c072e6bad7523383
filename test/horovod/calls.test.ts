import { describe, expect, it } from 'vitest';
import { runRanks } from '../support/ranks.js';
import { runChecks } from './support.js';

describe('named, grouped and sparse calls, and split', () => {
  it.each(['1x1', '2x1', '3+2'])('are exact on %s', async (layout) => {
    await runChecks('named-calls.js', 480, { layout });
  });
});

describe('adasum', () => {
  it.each(['1x1', '2x2', '3+2'])('follows its definition on %s, with the same bits on every rank', async (layout) => {
    const { reports } = await runChecks<{ bits: string }>('adasum.js', 27, { layout });
    expect(new Set(reports.map(({ bits }) => bits)).size).toBe(1);
  });
});

describe('join', () => {
  it.each(['1x1', '1x2', '2+1'])('lets ranks with uneven data finish on %s', async (layout) => {
    await runChecks('join.js', 140, { layout });
  });
});

describe('deterministic', () => {
  const passes = async (mode: string) => {
    const { exitCode, stderr, reports } = await runRanks<{ digest: string; plans: number }[]>('deterministic.js', {
      layout: '2+1+1',
      args: [mode],
    });
    expect(exitCode, stderr).toBe(0);
    expect(reports[0][0].plans).toBeGreaterThan(2 * reports[0][3].plans);
    return new Set(reports.flat().map(({ digest }) => digest));
  };

  it('gives the same bits however tensors were fused', async () => expect((await passes('on')).size).toBe(1));
  it('is needed for that', async () => expect((await passes('off')).size).toBeGreaterThan(1));
});
