/** Sets encrypted training beside plaintext PyTorch DDP, on the same emulated hosts, in alternating jobs. */

import { type CongestionControl, parseLayout } from '../../launch/index.js';
import { locateOnnxRuntime } from '../../setup/onnx-runtime.js';
import { percent } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { groupBy, median, rotated } from '../statistics.js';
import { type Testbed, testbedText } from '../testbed.js';
import type { TrainBenchResult } from '../train.js';
import type { JobRunner } from './job-runner.js';
import { pythonPackage, runPyTorch } from './pytorch.js';
import { measuredOnly, NOT_RUN, ratioText } from './race.js';
import type { Study } from './study.js';
import { startSeconds, stepSeconds } from './training-cost.js';
import { flagsOf } from './training-run.js';

export interface DdpOptions {
  /** The start of a `sealring` command line. */
  sealring: readonly string[];
  model: string;
  batchSize: number;
  imageSize: number;
  numWarmupBatches: number;
  numBatchesPerIter: number;
  numIters: number;
  /** Each side uses its own implementation. */
  compression: 'none' | 'powersgd';
  compressionRank: number;
  memoryFormats: readonly ('contiguous' | 'channels-last')[];
  rate: string;
  latency?: string;
  congestion: CongestionControl;
  rounds: number;
}

type Figures = Pick<TrainBenchResult, 'iterations' | 'peakMemoryBytes'> & Partial<TrainBenchResult> & { name: string };

/** PyTorch's hook refuses to start sooner. */
const PYTORCH_PLAIN_STEPS = 2;

function trainers(runner: JobRunner, testbed: Testbed, options: DdpOptions) {
  const flags = flagsOf({
    model: options.model,
    'batch-size': options.batchSize,
    'image-size': options.imageSize,
    threads: 1,
    'num-warmup-batches': options.numWarmupBatches,
    'num-batches-per-iter': options.numBatchesPerIter,
    'num-iters': options.numIters,
    ...(options.compression === 'powersgd' && { compression: 'powersgd', 'compression-rank': options.compressionRank }),
  });
  const ours = {
    name: 'Sealring, encrypted',
    start: () => runner.launch(testbed, [...options.sealring, 'bench', 'train', ...flags, '--no-scaling', '--json']),
  };
  if (!pythonPackage('torchvision')) {
    runner.note('PyTorch DDP is left out: python3-torch, python3-torchvision and libopenblas0-pthread are needed.');
    return [ours];
  }
  const peers = options.memoryFormats.map((format) => ({
    name: `PyTorch DDP, plaintext${format === 'channels-last' ? ', channels last' : ''}`,
    start: () =>
      runPyTorch(runner, testbed, 'ddp.py', format === 'channels-last' ? [...flags, '--channels-last'] : flags),
  }));
  return [ours, ...peers];
}

function figuresOf(name: string, jobs: readonly Figures[], ranks: number) {
  const rates = jobs.flatMap(({ iterations }) => iterations.map((rate) => rate * ranks));
  return {
    name,
    imagesPerSecond: median(rates),
    lowest: Math.min(...rates),
    highest: Math.max(...rates),
    peakMemoryBytes: Math.max(...jobs.map((job) => job.peakMemoryBytes)),
    exposedCommunicationFraction: median(jobs.map((job) => Number(job.exposedCommunicationFraction))),
    slowestRankExposedFraction: median(jobs.map((job) => Number(job.slowestRankExposedFraction))),
  };
}

/** Runs Horovod's synthetic benchmark in Sealring and in PyTorch, on two hosts of one rank. */
export function ddpStudy(options: DdpOptions): Study<Figures> {
  const { rate, latency, congestion, rounds, compression, numWarmupBatches } = options;
  const usesPowerSgd = compression === 'powersgd';
  if (usesPowerSgd && numWarmupBatches <= PYTORCH_PLAIN_STEPS) {
    throw new RangeError(
      "--num-warmup-batches must be at least 3, or PyTorch's uncompressed first steps would be timed",
    );
  }
  const testbed = { hostOfRank: parseLayout('2x1'), rate, latency, tcp: congestion };
  const steps = numWarmupBatches + options.numBatchesPerIter * options.numIters;
  const job =
    startSeconds(testbed, options.model) +
    steps * stepSeconds(testbed, options, usesPowerSgd ? 'powersgd' : 'lossless');
  const peerJob = job + (usesPowerSgd ? PYTORCH_PLAIN_STEPS * stepSeconds(testbed, { ...options, batchSize: 0 }) : 0);
  return {
    seconds: rounds * (job + options.memoryFormats.length * peerJob),
    async *measure(runner) {
      // Emulated hosts cannot reach the registry, so a rank could not install it.
      await locateOnnxRuntime();
      const field = trainers(runner, testbed, options);
      for (let round = 0; round < rounds; round++) {
        for (const { name, start } of rotated(field, round)) {
          runner.progress(`round ${round + 1} of ${rounds}: ${name}`);
          yield [{ ...JSON.parse(await start()), name }];
        }
      }
    },
    summarise(jobs) {
      const byTrainer = [...groupBy(jobs, (job) => job.name)];
      const summaries = byTrainer.map(([name, own]) => figuresOf(name, own, testbed.hostOfRank.length));
      const fastestPeer = Math.max(0, ...summaries.slice(1).map((row) => row.imagesPerSecond)) || Number.NaN;
      const rows = summaries.map((row) => ({ ...row, ratio: row.imagesPerSecond / fastestPeer }));
      const method = usesPowerSgd ? `, PowerSGD of rank ${options.compressionRank}` : '';
      const table = tabulate(`${options.model}, batch ${options.batchSize}${method}, ${testbedText(testbed)}`, rows, [
        ['Trainer', (row) => row.name],
        [
          'Images/sec',
          (row) => `${row.imagesPerSecond.toFixed(2)} (${row.lowest.toFixed(2)} to ${row.highest.toFixed(2)})`,
        ],
        ['Over PyTorch', (row) => ratioText(row.ratio)],
        ['Waiting', ({ exposedCommunicationFraction: share }) => (Number.isNaN(share) ? NOT_RUN : percent(share))],
        ['Memory of a rank', (row) => `${(row.peakMemoryBytes / 1e9).toFixed(2)} GB`],
      ]);
      return { title: 'Training against PyTorch DDP', tables: [table], rows: rows.map(measuredOnly) };
    },
  };
}
