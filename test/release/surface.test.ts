import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ROOT } from '../support/command.js';
import { fieldsOf, listExports, listFlags, sealring } from './probes.js';
import { copyOfRelease, type Flag, RELEASES } from './release.js';

const folder = copyOfRelease();
const missing = (old: string[], current: string[]): string[] => old.filter((item) => !current.includes(item));

describe.each(RELEASES)('release $name', (release) => {
  const copy = copyOfRelease(release);

  it('keeps every export', () => {
    expect(missing(release.exports, listExports(ROOT))).toEqual([]);
  });

  it('keeps every command and flag, and the values that each took', async () => {
    const values = new Set(release.flags.flatMap((flag) => flag.values));
    const current: (Flag & { command: string })[] = await listFlags(ROOT, [...values]);
    const lost = release.flags.flatMap(({ flag, takes, values, commands }) =>
      commands.flatMap((command) => {
        const now = current.find((each) => each.command === command && each.flag === flag);
        if (!now?.takes.includes(takes)) return [`${command} ${flag}`];
        return missing(values, now.values).map((value) => `${command} ${flag} ${value}`);
      }),
    );
    expect(lost).toEqual([]);
  });

  it.each(release.resumed)('goes on from its checkpoint as it did itself: $command', async (run) => {
    expect(JSON.parse(await sealring(ROOT, run.command, copy)).testLoss).toBeCloseTo(run.testLoss, 4);
  });

  it('reads its tuning profile', async () => {
    const { machine } = JSON.parse(await sealring(ROOT, 'simulate --profile profile.json --sizes 64 --json', copy));
    expect(machine).toContain('profile.json');
  });
});

// Whether these appear depends on what the machine has installed.
const INCIDENTAL = /\.remedy |\.ucx /;
const recorded = RELEASES.flatMap((release) => release.fields);

it.each([...new Set(recorded.map(({ command }) => command))])('keeps the JSON fields of %s', async (command) => {
  const released = recorded.filter((each) => each.command === command).flatMap(({ fields }) => fields);
  const current = fieldsOf(JSON.parse(await sealring(ROOT, `${command} --json`, folder)));
  expect(missing(released, current).filter((field) => !INCIDENTAL.test(field))).toEqual([]);
});

it('reports on every kind of released result', async () => {
  const kinds = ['cipher', 'matvec', 'miniamr', 'study', 'sweep', 'train', 'train-bare'];
  const results = kinds.map((kind) => `test/fixtures/results-v1/${kind}.json`);
  await sealring(ROOT, `report ${results.join(' ')} -o ${join(folder, 'report.md')}`, ROOT);
  const report = readFileSync(join(folder, 'report.md'), 'utf8');
  expect(report.match(/^\| *:?-/gm)?.length).toBeGreaterThanOrEqual(kinds.length);
});
