import { expect, test } from 'vitest';
import { optionCheck } from '../../dist/common/options.js';

const NAMES = ['op', 'out', 'root', 'name', 'prescale', 'postscale', 'backwardPassesPerStep'];

test.each([
  ['root_rank', 'root'],
  ['rootRank', 'root'],
  ['Root', 'root'],
  ['nmae', 'name'],
  ['ops', 'op'],
  ['average', 'op'],
  ['postscale_factor', 'postscale'],
  ['backwardPassesperStep', 'backwardPassesPerStep'],
  ['backward_passes_per_step', 'backwardPassesPerStep'],
  ['backwardPassPerStep', 'backwardPassesPerStep'],
  ['output', 'out'],
])('%s is refused as a near miss of %s, every time', (key, option) => {
  const check = optionCheck('call', NAMES, { aliases: { output: 'out' } });
  const expected = new TypeError(`call has no option ${key}; did you mean ${option}?`);
  for (let time = 0; time < 2; time++) expect(() => check({ [key]: 1 })).toThrow(expected);
});

test('other unknown keys warn once, and known or undefined ones never', () => {
  const lines = [];
  const log = { write: (level, text) => lines.push(`${level}: ${text}`) };
  const check = optionCheck('call', ['out', 'name']);
  for (let time = 0; time < 3; time++) check({ out: 1, op: 'sum', root_rank: 1, nmae: undefined }, log);
  expect(lines).toEqual(
    ['op', 'root_rank'].map((key) => `warn: call has no option ${key}, and ignores it; it has name, out`),
  );
});

test('a strict check refuses any unknown key, and every check refuses what is no object', () => {
  expect(() => optionCheck('call', NAMES, { strict: true })({ colour: 1 })).toThrow(
    'call has no option colour; it has',
  );
  for (const options of [null, 2, 'sum']) expect(() => optionCheck('call', NAMES)(options)).toThrow(TypeError);
});
