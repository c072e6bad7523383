import { expect, test } from 'vitest';
import { runCli } from '../support/command.js';

const run = (line: string) => runCli(line.split(' '));
async function json(line: string) {
  const { stdout, stderr, exitCode } = await run(`${line} --json`);
  expect(exitCode, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('plan verifies and counts 1,024 ranks', async () => {
  const report = await json('plan allreduce --algorithm ml-rs --hosts 16 --ranks-per-host 64 --bytes 1M');
  expect(report).toMatchObject({ verified: true, rc: 8, sc: 30720, se: 16384, sd: 30720 });
  expect(report).toMatchObject({ paper: { se: 30720 }, lowerBound: { se: 16384 } });
});

test('plan prints the steps of a small job', async () => {
  const { stdout } = await run('plan allgather --algorithm mha --layout 2+1 --offload-share 1 --steps');
  expect(stdout).toMatch(/allgather mha-\w+ on 2\+1, 1 MiB: verified/);
  expect(stdout).toMatch(/rank 1\n {2}seal frame 1:\d+\[1\] from input\n {2}send to rank 0/);
});

test('simulate labels its figures, and more rails are faster', async () => {
  const line = 'simulate allgather --machine thor --hosts 8 --sizes 256k';
  const [one, two, { stdout }] = await Promise.all([json(`${line} --rails 1`), json(line), run(line)]);
  expect(stdout).toMatch(/^# Simulated, not measured/);
  expect(two).toMatchObject({ simulated: true, layout: '8×32', rails: 2 });
  expect(two.rows[0].microseconds.direct).toBeLessThan(one.rows[0].microseconds.direct);
  expect(two.rows[0].mha.equation7).toBeGreaterThan(0);
});

test("simulate --papers sets the model beside the papers' tables", async () => {
  const { simulated, tables } = await json('simulate --papers');
  expect(simulated).toBe(true);
  expect(tables.map(({ rows }) => rows.length)).toEqual([10, 11, 15, 10, 11, 10]);
  expect(tables[0].rows[0].measured).toEqual({ plaintextMicroseconds: 7.63, winner: 'sl-a', overheadPercent: 51 });
  // As in the paper, one leader wins the smallest sum, and several win the largest and beat the plaintext baseline.
  for (const { rows } of tables.slice(0, 2)) {
    expect(rows[0].simulated.winner).toMatch(/^sl-/);
    expect(rows.at(-1).simulated.winner).toMatch(/^ml-(rs|ring)$/);
    expect(rows.at(-1).simulated.overheadPercent).toBeLessThan(0);
  }
  // docs/simulation.md makes this claim.
  const ratios = tables.flatMap(({ rows }) => rows.map(({ paperWinnerRatio }) => paperWinnerRatio));
  expect(Math.min(...ratios)).toBe(1);
  expect(ratios.filter((ratio) => ratio <= 1.25).length / ratios.length).toBeGreaterThan(2 / 3);
});

test('simulate takes the latency and the rate of a link', async () => {
  const { rows } = await json(
    'simulate --hosts 2 --ranks-per-host 1 --latency 25ms --rate 100mbit --sizes 4,125k --algorithm rd',
  );
  expect(rows[0].microseconds.rd / 1000).toBeCloseTo(25, 1);
  expect(rows[1].microseconds.rd / 1000).toBeCloseTo(25 + 10.24, 0);
});

test('simulate takes the layout of a profile', async () => {
  expect(await json('simulate --profile test/fixtures/profile-v1.json')).toMatchObject({ layout: '2×2', rails: 1 });
});

test.each([
  ['plan allreduce --algorithm ml-rng', /Did you mean ml-ring/],
  ['plan allreduse', /Did you mean allreduce/],
  ['plan allreduce --hosts 0', /at least 1/],
  ['plan allreduce --hosts 100000 --ranks-per-host 100000', /up to 1024 ranks/],
  ['plan broadcast --root 4', /no rank of a job of 4/],
  ['simulate --profile package.json', /cannot use the profile package.json: version/],
])('%s is refused in one line', async (line, message) => {
  const { exitCode, stdout, stderr } = await run(line);
  expect([exitCode, stdout, stderr.trimEnd().split('\n').length]).toEqual([1, '', 1]);
  expect(stderr).toMatch(message);
});
