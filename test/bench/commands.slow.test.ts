import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { parseResult } from '../../src/bench/results/files.js';
import { register } from '../../src/cli/bench/index.js';
import { canEmulate } from '../support/cluster.js';
import { ROOT, runCli } from '../support/command.js';

const folder = mkdtempSync(join(tmpdir(), 'sealring-bench-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

async function bench(line: string) {
  const { exitCode, stdout, stderr } = await runCli(['bench', ...line.split(' '), '--json']);
  expect(exitCode, stderr).toBe(0);
  parseResult(stdout, line);
  return JSON.parse(stdout);
}

describe('sweeps', () => {
  it('set algorithms and ciphers beside plaintext MPI', async () => {
    const csv = join(folder, 'new', 'sums.csv');
    const flags = '--algorithm rd,ml-rs --ciphers aes-128-gcm,none --baseline --sizes 1,64k --iterations 5';
    const { rows, environment } = await bench(`allreduce --emulate 2+1 ${flags} -o ${csv}`);
    expect(environment.hosts.map((host) => host.ranks)).toEqual([2, 1]);
    const series = ['rd, aes-128-gcm', 'ml-rs, aes-128-gcm', 'rd, no cipher', 'ml-rs, no cipher', 'plaintext MPI'];
    expect(rows.map((row) => [row.bytes, row.series, row.iterations, row.wrong])).toEqual(
      [4, 65536].flatMap((bytes) => series.map((name) => [bytes, name, 5, 0])),
    );
    const [ours, plain] = [rows[5], rows[9]];
    expect(ours.overheadPercent).toBeCloseTo(100 * (ours.medianUs / plain.medianUs - 1));
    expect(ours.busGBps / (65536 / ours.medianUs / 1000)).toBeCloseTo(4 / 3);
    expect(readFileSync(csv, 'utf8').trim().split('\n')).toHaveLength(11);
  });

  it('set number formats side by side, and say why the direct launcher has no baseline', async () => {
    const line =
      'allreduce --emulate 2+1 --launcher direct --compression none,fp16,int8 --baseline --sizes 64k --iterations 2';
    const { exitCode, stdout, stderr } = await runCli(['bench', ...line.split(' '), '--json']);
    expect(exitCode, stderr).toBe(0);
    expect(stderr.match(/--baseline is left out.*--launcher mpi/g)).toHaveLength(1);
    expect(JSON.parse(stdout).rows.map((row) => [row.series, row.wrong])).toEqual(
      ['aes-256-gcm', 'fp16, aes-256-gcm', 'int8, aes-256-gcm'].map((series) => [series, 0]),
    );
  });

  it.each(['allgather', 'broadcast', 'reduce-scatter', 'alltoall', 'pingpong'])(
    'check %s on uneven hosts',
    async (name) => {
      const { rows } = await bench(`${name} --emulate 2+1 --baseline --sizes 4,100k --iterations 2`);
      expect(rows.map((row) => row.wrong)).toEqual([0, 0, 0, 0]);
    },
  );
});

it('runs miniAMR with the flags of the reference', async () => {
  const { refinements, checksumDrift, seconds } = await bench(
    'miniamr --nx 4 --ny 4 --nz 4 --num_vars 4 --stages_per_ts 4 --num_tsteps 10 --num_refine 4 --num_objects 2 ' +
      '--object 2 0 -1.10 -1.10 -1.10 0.030 0.030 0.030 1.5 1.5 1.5 0 0 0 ' +
      '--object 2 0 0.5 0.5 1.76 0 0 -0.025 0.75 0.75 0.75 0 0 0 -np 2',
  );
  expect(refinements).toMatchObject([0, 5, 10].map((timestep, i) => ({ timestep, blocks: [1, 512, 988][i] })));
  expect(checksumDrift).toBeLessThan(1e-8);
  expect(seconds).toBeGreaterThan(0);
});

it('runs matvec through ONNX Runtime at sizes that do not divide', async () => {
  const { rows } = await bench('matvec --emulate 2+1 --rows 7 --cols 1001 --iterations 3 --algorithm mha --baseline');
  expect(rows).toMatchObject([
    { cols: 1001, wrong: 0 },
    { series: 'plaintext MPI', wrong: 0 },
  ]);
});

it('adds the envelope to the figures of training, and keeps every field', async () => {
  const bare = JSON.parse(readFileSync(join(ROOT, 'test/fixtures/results-v1/train-bare.json'), 'utf8'));
  const result = await bench('train --model resnet8 --batch-size 2 --num-warmup-batches 0 --num-iters 1');
  expect(result).toMatchObject({ format: 'sealring-results', version: 1, kind: 'train', model: 'resnet8' });
  expect(Object.keys(result)).toEqual([
    'format',
    'version',
    'kind',
    ...Object.keys(bare),
    'sealedBytesPerStep',
    'environment',
  ]);
});

it.each([
  ['miniamr --permute', /--permute is not supported/],
  ['miniamr --code 2', /--code is not supported/],
  ['miniamr --stencil 0', /--stencil must be 7 or 27/],
  ['miniamr --nx 5 -np 2', /--nx must be even/],
  ['miniamr --object 20 0 0 0 0 0 0 0 1 1 1 0 0 0', /type 20 \(a cylinder\)/],
  ['miniamr --object 2 0 0.5', /takes 14 numbers/],
  ['miniamr --num_objects 1', /--num_objects is 1, but --object describes 0/],
  ['allreduce --algorithm ml-rng', /Did you mean ml-ring/],
  ['allreduce --sizes 64M:4', /smaller size to a larger/],
  ['allreduce --sizes 1024T', /--sizes: a rank cannot hold an array of 1,024 TiB/],
  ['allreduce -o out.txt', /\.json, \.csv or \.md/],
  ['allreduce --rail-counts 9', /asks for 9/],
  ['train --local-steps 4 --num-batches-per-iter 6', /must be a multiple of --local-steps/],
  ['pingpong', /needs two ranks/],
])('refuses `bench %s` in one line', async (line, message) => {
  const { exitCode, stderr } = await runCli(['bench', ...line.split(' ')]);
  expect(exitCode).toBe(1);
  expect(stderr).toMatch(message);
  expect(stderr.trim().split('\n')).toHaveLength(1);
});

it('accepts the commands behind the figures, and tells how long they will take', async () => {
  const lines = readFileSync(join(ROOT, 'docs/results/README.md'), 'utf8').match(/(?<=^sealring )bench .*/gm);
  const studies = lines.filter((line) => !/^bench (cipher|miniamr) /.test(line));
  expect(studies.length).toBeGreaterThan(5);
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  for (const line of studies) {
    const program = new Command().exitOverride();
    register(program);
    await program.parseAsync([...line.split(' '), '--estimate'], { from: 'user' });
    expect(printed.mock.lastCall[0], line).toMatch(/^[1-9]\d*$/);
  }
  expect(printed).toHaveBeenCalledTimes(studies.length);
  printed.mockRestore();
});

it('trains with PowerSGD from the first step, and with whole periods of local steps', async () => {
  const line =
    'train --emulate 2 -np 2 --model resnet8 --image-size 8 --batch-size 2 --num-warmup-batches 0 --num-iters 1 --no-scaling';
  const results = await Promise.all(
    ['', ' --compression powersgd', ' --local-steps 4'].map((flags) => bench(line + flags)),
  );
  const [plain, powerSgd, local] = results.map((result) => result.sealedBytesPerStep);
  expect(powerSgd / plain).toBeLessThan(0.2);
  expect(local / plain).toBeCloseTo(0.25, 1);
});

it('makes no folder in a dry run', async () => {
  const { exitCode } = await runCli(['bench', 'allreduce', '--dry-run', '-o', join(folder, 'dry', 'sums.json')]);
  expect(exitCode).toBe(0);
  expect(readdirSync(folder)).not.toContain('dry');
});

describe.skipIf(!canEmulate)('on emulated hosts', () => {
  it('the suite keeps its results and writes the report', async () => {
    const page = join(folder, 'suite.html');
    const { exitCode, stderr } = await runCli(['bench', 'suite', '--quick', '--only', 'rails,cipher', '-o', page]);
    expect(exitCode, stderr).toBe(0);
    expect(readdirSync(join(folder, 'suite-results')).sort()).toEqual(['cipher.json', 'rails.json']);
    expect(readFileSync(page, 'utf8')).toMatch(
      /--emulate-rate 2gbit.*Scaling by rails.*aes-256-gcm, 4 rails.*Sealing speed/s,
    );
  });
});
