import { readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { runCli } from '../support/command.js';

const cwd = scratchFolder();
const keygen = (...args: string[]) => runCli(['keygen', ...args], { cwd, env: { XDG_CONFIG_HOME: cwd } });

it('writes one private key, and refuses in one line what would write or replace another', async () => {
  expect(await keygen('new/key', '-o', './new/key')).toMatchObject({ exitCode: 0 });
  const key = readFileSync(join(cwd, 'new/key'), 'utf8');
  expect(key).toMatch(/^[0-9a-f]{64}\n$/);
  expect(statSync(join(cwd, 'new/key')).mode & 0o777).toBe(0o600);

  symlinkSync('new/key', join(cwd, 'link'));
  const refusals: [string[], RegExp][] = [
    [['a', '-o', 'b'], /both a and b/],
    [['link'], /exists already/],
    [['new'], /is a folder/],
    [['absent/'], /is a folder/],
    [[''], /is empty/],
    [['new/key/inner'], /cannot be written: not a directory/],
    [['-o', '/proc/x/y/key'], /cannot be written/],
  ];
  for (const [args, reason] of refusals) {
    const { exitCode, stdout, stderr } = await keygen(...args);
    expect([exitCode, stdout], args.join(' ')).toEqual([1, '']);
    expect(stderr).toMatch(/^sealring: .*\n$/);
    expect(stderr).toMatch(reason);
  }
  expect(readdirSync(cwd, { recursive: true }).sort()).toEqual(['link', 'new', 'new/key']);
  expect(readFileSync(join(cwd, 'new/key'), 'utf8')).toBe(key);
});
