/** A value that a parser takes may still fail further on, so each is run. SEALRING_TEST_PACE picks the lines. */

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { pythonPackage } from '../../src/bench/studies/pytorch.js';
import { range } from '../ranks/outcomes.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli } from '../support/command.js';
import { writeImages } from '../support/images.js';
import { LISTED, type Line, linesOf } from './command-lines.js';
import { copyOfRelease } from './release.js';

const PACE = process.env.SEALRING_TEST_PACE ?? 'quick';
const TIMEOUT = 280_000;
vi.setConfig({ maxConcurrency: 2, testTimeout: TIMEOUT + 20_000 });

const cwd = copyOfRelease();
const lines = [...LISTED.keys()].flatMap(linesOf);
const listed = (command: string, flag: string): string[] => LISTED.get(command)?.get(flag) ?? [];

async function sealring(line: string, ...more: string[]): Promise<string> {
  const options = { cwd, env: { XDG_CONFIG_HOME: cwd }, timeout: TIMEOUT };
  const { exitCode, stdout, stderr } = await runCli([...line.split(' '), ...more], options);
  expect(exitCode, stderr + stdout).toBe(0);
  return stdout;
}

beforeAll(async () => {
  writeImages(join(cwd, 'images'), 128);
  const rows = range(40).map((row) => [...range(16).map((column) => (row * column) % 7), row & 1, (row >> 1) & 1, 1]);
  writeFileSync(join(cwd, 'labels.csv'), [[...range(16).map((i) => `x${i}`), 'a', 'b', 'c'], ...rows].join('\n'));
  await sealring('tune --emulate 2 --sizes 64 --seconds 0.001 --profile two-hosts.json');
});

function canRun({ command, flags }: Line): boolean {
  const offered = readFileSync('/proc/sys/net/ipv4/tcp_available_congestion_control', 'utf8').split(/\s/);
  const asked = Array.from(flags.matchAll(/--(?:emulate-tcp|congestion) (\w+)/g), ([, name]) => name);
  if (command === 'bench ddp' && !pythonPackage('torchvision')) return false;
  return ['plan', 'simulate'].includes(command) || (canEmulate && asked.every((name) => offered.includes(name)));
}

describe.concurrent('sealring', () => {
  it.for(lines.filter(({ pace }) => pace === PACE).map((line) => [`${line.command} ${line.flags}`, line] as const))(
    '%s',
    async ([text, line], { skip }) => {
      if (!canRun(line)) skip();
      const program = line.command === 'run' ? [process.execPath, join(ROOT, 'test/ranks/setup-sum.js')] : [];
      // Each of these commands checks its own sums, and fails if one is wrong.
      const output = await sealring(text, ...program);
      if (line.command !== 'bench suite') expect(output).toMatch(/\d/);
    },
  );

  if (PACE === 'slow') {
    const huge = lines.filter(({ pace }) => pace === 'huge');
    it.for(huge.map(({ command, flags }) => `${command} ${flags} --estimate`))('%s', async (text) => {
      expect(await sealring(text)).toMatch(/^[1-9]\d*\n$/);
    });

    // These two commands list their algorithms only once they know the collective.
    const algorithms = ['allreduce', 'allgather'].map(
      (name) => [name, listed(`bench ${name}`, '--algorithm')] as const,
    );
    it.for([
      ...algorithms.flatMap(([name, all]) => all.map((each) => `plan ${name} --algorithm ${each}`)),
      ...algorithms.map(([name, all]) => `simulate ${name} --sizes 64 --algorithm ${all}`),
    ])('%s', async (text) => {
      expect(await sealring(text)).toMatch(/\d/);
    });
  }

  it.runIf(PACE === 'quick' && canEmulate)('bench suite --quick writes a result for each released step', async () => {
    mkdirSync(join(cwd, 'whole'));
    await sealring('bench suite --quick -o whole/report.html');
    const results = listed('bench suite', '--only').map((step) => `${step}.json`);
    expect(results.length).toBeGreaterThan(15);
    expect(readdirSync(join(cwd, 'whole/report-results'))).toEqual(expect.arrayContaining(results));
    const { rows } = JSON.parse(readFileSync(join(cwd, 'whole/report-results/allgather.json'), 'utf8'));
    expect(rows).toContainEqual(expect.objectContaining({ algorithm: 'mha', wrong: 0 }));
  });
});
