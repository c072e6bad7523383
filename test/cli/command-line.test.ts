import type { Command } from 'commander';
import { describe, expect, it } from 'vitest';
import { choice, decimal, integer, size, sizes } from '../../src/cli/arguments.js';
import { program } from '../../src/cli/program.js';
import { runCli } from '../support/command.js';

describe('argument parsers', () => {
  it('reads numbers, and nothing that only looks like one', () => {
    expect([integer(1)('12'), decimal(0)('5e-4'), decimal()('-.5')]).toEqual([12, 5e-4, -0.5]);
    for (const text of ['', '0', '1.5', '2x', '0x10']) expect(() => integer(1)(text)).toThrow(/at least 1/);
    for (const text of ['', '1,5', 'NaN', '1e999']) expect(() => decimal()(text)).toThrow(/Expected a number/);
  });

  it('reads sizes and ranges', () => {
    expect(['4', '64k', '4MiB', '1.5 KB'].map(size)).toEqual([4, 65536, 4 << 20, 1536]);
    expect(sizes('4,1k:4k,1M:20M:4')).toEqual([4, 1024, 2048, 4096, 1 << 20, 4 << 20, 16 << 20, 20 << 20]);
    for (const text of ['', '-1', '1.5', '4X', '0:4', '8:4', '4:8:1']) expect(() => sizes(text)).toThrow(/Expected/);
  });

  it('suggests only a near choice', () => {
    const parse = choice(['ml-ring', 'ml-rs']);
    expect(() => parse('mlring')).toThrow('Did you mean ml-ring?');
    expect(() => parse('butterfly')).toThrow(/^Choose from ml-ring, ml-rs/);
  });
});

it('has help with an example for every command', async () => {
  const check = (command: Command): number => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toMatch(/\nExamples?:\s+.*sealring /);
    return command.commands.reduce((count, inner) => count + check(inner), 1);
  };
  expect(check(program)).toBeGreaterThan(5);
  expect(await runCli(['bench', 'cipher', '--help'])).toMatchObject({
    exitCode: 0,
    stdout: expect.stringMatching(/Example/),
  });
});

it.each([
  ['rnu', /Did you mean run\?/],
  ['help trian', /Did you mean train\?/],
  ['bench help matvex', /Did you mean matvec\?/],
  ['run --emulat 2 true', /Did you mean --emulate/],
  ['run -n 2 true', /Did you mean -np\?/],
  ['train -np2', /Did you mean -np\?/],
  ['bench allreduce -emulat 2', /Did you mean --emulate\?/],
  ['run --cipher aes256-gcm true', /Did you mean aes-256-gcm\?/],
  ['run -np 0 true', /-np.*whole number/],
  ['run -np 2', /needs a command/],
  ['run train.js', /try `node train.js`/],
  ['run -np 1 --emulate 2 true', /2 hosts need at least 2 ranks/],
  ['run --emulate-rate 1gbit true', /need --emulate/],
  ['run -np 2 --emulate-shared-cores true', /need --emulate/],
  ['run --hostfile absent true', /cannot read the host file absent/],
  ['train -np 2 --model vgg16', /vgg16: no such file/],
  ['bench allreduce -np 3 --rail-counts 9', /asks for 9/],
  ['tune -np 2 --check --profile absent', /cannot use the profile absent/],
])('answers `sealring %s` in one line', async (line, message) => {
  const { exitCode, stdout, stderr } = await runCli(line.split(' '));
  expect([exitCode, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(/^sealring: .*\n$/);
  expect(stderr).toMatch(message);
});
