/** Sets encrypted training beside plaintext PyTorch DDP, on the same emulated hosts, in alternating jobs. */

import { availableParallelism } from 'node:os';
import { SealringError } from '../../backend/index.js';
import { libexec } from '../../launch/programs.js';
import { locateOnnxRuntime } from '../../setup/onnx-runtime.js';
import { percent } from '../results/format.js';
import type { ResultOf } from '../results/schema.js';
import { median, rotated } from '../statistics.js';
import type { TrainBenchResult } from '../train.js';
import { ALLOCATOR, GLOO, type Laboratory, PYTHON } from './laboratory.js';

export interface PeerOptions {
  model: string;
  batchSize: number;
  imageSize: number;
  numWarmupBatches: number;
  numBatchesPerIter: number;
  numIters: number;
  rate: string;
  rounds: number;
}

type Figures = Pick<TrainBenchResult, 'iterations' | 'peakMemoryBytes'> & Partial<TrainBenchResult>;

const HOST_OF_RANK = [0, 1];
const TARGETS = { ratio: 0.7, exposed: 0.05, memoryBytes: 6e9 };

/** `sealring` is the start of a command line that runs this program. */
export async function studyAgainstDdp(
  lab: Laboratory,
  options: PeerOptions,
  sealring: readonly string[],
): Promise<ResultOf<'study'>> {
  const testbed = { hostOfRank: HOST_OF_RANK, rate: options.rate };
  if (!lab.canRun('gloo', testbed)) {
    const packages = 'python3-torch python3-torchvision libopenblas0-pthread';
    throw new SealringError('ERR_CONFIG', `the peer needs PyTorch: sudo apt-get install ${packages}`);
  }
  // Emulated hosts cannot reach the registry, so a rank could not install it.
  await locateOnnxRuntime();
  if (availableParallelism() < HOST_OF_RANK.length) lab.progress('the two ranks will share one core');
  const flags = Object.entries({
    model: options.model,
    'batch-size': options.batchSize,
    'image-size': options.imageSize,
    threads: 1,
    'num-warmup-batches': options.numWarmupBatches,
    'num-batches-per-iter': options.numBatchesPerIter,
    'num-iters': options.numIters,
  }).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const peer = [PYTHON, libexec('peers/ddp.py'), ...flags];
  const peerEnv = { ...ALLOCATOR, ...GLOO, OMP_NUM_THREADS: '1', OPENBLAS_NUM_THREADS: '1' };
  const contestants = [
    {
      name: 'Sealring, encrypted',
      command: [...sealring, 'bench', 'train', ...flags, '--no-scaling', '--json'],
      env: {},
    },
    { name: 'PyTorch DDP, plaintext', command: peer, env: peerEnv },
    { name: 'PyTorch DDP, plaintext, channels last', command: [...peer, '--channels-last'], env: peerEnv },
  ].map((contestant) => ({ ...contestant, jobs: [] as Figures[] }));

  for (let round = 0; round < options.rounds; round++) {
    for (const { name, command, env, jobs } of rotated(contestants, round)) {
      lab.progress(`round ${round + 1} of ${options.rounds}: ${name}`);
      jobs.push(JSON.parse(await lab.launch(testbed, command, env)));
    }
  }

  const rows = contestants.map(({ name, jobs }) => {
    const rates = jobs.flatMap(({ iterations }) => iterations.map((rate) => rate * HOST_OF_RANK.length));
    const peakMemoryBytes = Math.max(...jobs.map((job) => job.peakMemoryBytes));
    return {
      name,
      imagesPerSecond: median(rates),
      lowest: Math.min(...rates),
      highest: Math.max(...rates),
      peakMemoryBytes,
    };
  });
  const [ours, ...peers] = rows;
  const ratio = ours.imagesPerSecond / Math.max(...peers.map((row) => row.imagesPerSecond));
  const ourMedian = (figure: (job: TrainBenchResult) => number): number =>
    median((contestants[0].jobs as TrainBenchResult[]).map(figure));
  const exposed = ourMedian((job) => job.exposedCommunicationFraction);
  const slowest = ourMedian((job) => job.slowestRankExposedFraction);
  const gigabytes = (bytes: number): string => `${(bytes / 1e9).toFixed(2)} GB`;
  const checks: [string, string, string, boolean][] = [
    ['Images/sec over the faster peer', `${ratio.toFixed(2)}×`, `≥ ${TARGETS.ratio}×`, ratio >= TARGETS.ratio],
    [
      'Share of a step that waits',
      `${percent(exposed)} (slowest rank: ${percent(slowest)})`,
      `≤ ${percent(TARGETS.exposed)}`,
      exposed <= TARGETS.exposed,
    ],
    [
      'Peak memory of a rank',
      gigabytes(ours.peakMemoryBytes),
      `< ${gigabytes(TARGETS.memoryBytes)}`,
      ours.peakMemoryBytes < TARGETS.memoryBytes,
    ],
  ];
  return {
    kind: 'study',
    title: 'Training against PyTorch DDP',
    passed: checks.every(([, , , met]) => met),
    rows: [{ ...ours, ratio, exposedCommunicationFraction: exposed, slowestRankExposedFraction: slowest }, ...peers],
    tables: [
      {
        title: `${options.model}, batch ${options.batchSize}, one thread a rank, 2×1 at ${options.rate}`,
        columns: ['Trainer', 'Images/sec (median)', 'Range', 'Peak memory of a rank'],
        rows: rows.map((row) => [
          row.name,
          row.imagesPerSecond.toFixed(2),
          `${row.lowest.toFixed(2)} to ${row.highest.toFixed(2)}`,
          gigabytes(row.peakMemoryBytes),
        ]),
      },
      {
        title: 'Targets',
        columns: ['Figure', 'Measured', 'Target', 'Met'],
        rows: checks.map(([figure, measured, target, met]) => [figure, measured, target, met ? 'yes' : 'no']),
      },
    ],
  };
}
