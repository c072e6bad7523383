import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, runCommand } from '../support/command.js';
import { patternFiles, scratchFolders } from './files.js';

const folderWith = scratchFolders();
const words = (line: string): string[] => line.split(' ');

test('train --json on two hosts, and the exported model scores the same in plain onnxruntime-node', async () => {
  const model = join(folderWith(), 'new folder', 'model.onnx');
  const line = 'train -np 2 --emulate 2 --model resnet8 --data fashion-mnist --epochs 1 --json --max-examples 2560';
  const { exitCode, stdout, stderr } = await runCli([...words(`${line} --batch-size 16 --export`), model], {
    timeout: 110_000,
  });
  expect(exitCode, stderr).toBe(0);
  expect(stderr).toMatch(/epoch 1\/1 {2}step 80\/80/);
  const result = JSON.parse(stdout);
  expect(result).toMatchObject({ replicasIdentical: true, testExamples: 10_000, cipher: 'aes-256-gcm', hosts: 2 });
  expect(result.testAccuracy).toBeGreaterThan(0.55);
  expect(result.imagesPerSecond).toBeGreaterThan(0);
  expect(result.sealedBytes).toBeGreaterThan(80 * 77_000 * 4);

  const scored = await runCommand([process.execPath, 'examples/score-onnx.js', model]);
  // Another batch size may round a near tie the other way.
  expect(Number(/accuracy (\S+)/.exec(scored.stdout)?.[1]), scored.stderr).toBeCloseTo(result.testAccuracy, 3);
});

test('alone, with fewer examples than a batch, it ends with a summary', async () => {
  const { stdout, stderr } = await runCli(['train', '--data', folderWith(patternFiles(10, 3))]);
  expect(stderr).toMatch(/only 10 training examples/);
  expect(stdout).toMatch(
    /^Test accuracy .*\nImages\/sec .*\nAlgorithm .*\nCipher .*\nBytes sealed +0\nReplicas +identical/,
  );
});

test.each([
  ['train --model resnet5', /Did you mean resnet/],
  ['train --resume /nonexistent/run', /nonexistent\/run: cannot be read: no such file/],
])('%s is one line of error', async (line, message) => {
  const { exitCode, stdout, stderr } = await runCli(words(line));
  expect([exitCode, stdout, stderr.trim().split('\n')]).toEqual([1, '', [expect.stringMatching(message)]]);
});

test('a mistake that all ranks meet is reported once', async () => {
  const { exitCode, stderr } = await runCli(words('train -np 2 --data /nonexistent'));
  expect([exitCode, stderr.match(/no such file/g)]).toEqual([1, ['no such file']]);
});

const BENCH = 'bench train -np 2 --emulate 2 --model resnet8 --batch-size 4 --num-warmup-batches 1 --num-iters 2';

test("bench train prints Horovod's lines", async () => {
  const { stdout, stderr } = await runCli(words(`${BENCH} --num-batches-per-iter 1 --fp16-allreduce`));
  expect(stdout.replace(/\d+\.\d+/g, 'N').split('\n'), stderr).toEqual([
    'Model: resnet8',
    'Batch size: 4',
    'Number of CPUs: 2',
    'Running warmup...',
    'Running benchmark...',
    'Iter #0: N img/sec per CPU',
    'Iter #1: N img/sec per CPU',
    'Img/sec per CPU: N +-N',
    'Total img/sec on 2 CPU(s): N +-N',
    'Waiting on communication: N % of a step (N % on the slowest rank)',
    'Peak memory of a rank: N GB',
    'Scaling efficiency: N % of one rank alone, at N img/sec',
    '',
  ]);
});

test('bench train --json', async () => {
  const { exitCode, stdout, stderr } = await runCli(words(`${BENCH} --json --use-adasum`));
  expect(exitCode, stderr).toBe(0);
  const result = JSON.parse(stdout);
  expect(result.imagesPerSecond).toBeCloseTo(result.iterations[0] + result.iterations[1]);
  expect(result.scalingEfficiency).toBeCloseTo(result.imagesPerSecond / 2 / result.singleRankImagesPerSecond);
  expect(result.slowestRankExposedFraction).toBeGreaterThan(0);
  expect(result.exposedCommunicationFraction).toBeGreaterThanOrEqual(result.slowestRankExposedFraction);
  expect(result.exposedCommunicationFraction).toBeLessThan(1);
});
