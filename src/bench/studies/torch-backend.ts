/** Sets the encrypted PyTorch backend beside plaintext Gloo. One Python script times both, in alternating jobs. */

import { SealringError } from '../../backend/index.js';
import { type CongestionControl, libexec, parseLayout } from '../../launch/index.js';
import { locatePart } from '../../setup/addon-path.js';
import { figure, sizeText } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { groupBy, median, rotated, sum } from '../statistics.js';
import { type Testbed, testbedText } from '../testbed.js';
import type { JobRunner } from './job-runner.js';
import type { TORCH_ROWS } from './names.js';
import { GLOO_SETTINGS, pythonPackage } from './pytorch.js';
import { ratioText } from './race.js';
import type { Study } from './study.js';

type RowName = (typeof TORCH_ROWS)[number];

export interface TorchBackendOptions {
  python: string;
  rows: readonly RowName[];
  /** Timed calls of every point, in place of each one's own number. */
  calls?: number;
  congestion: CongestionControl;
  rounds: number;
}

/** As libexec/peers/torch_backend.py takes it, with roughly the seconds of one of Gloo's calls. */
interface Point {
  work: string;
  size: number;
  calls: number;
  warmUp: number;
  seconds: number;
}

interface Timing {
  testbed: string;
  point: string;
  backend: (typeof BACKENDS)[number];
  seconds: number;
}

const BACKENDS = ['sealring', 'gloo'] as const;
const LARGE = 16 * 2 ** 20;
const START_SECONDS = 4;
const MODELS: Partial<Record<string, string>> = { linear: 'six Linear(2048, 2048)', resnet50: 'ResNet-50' };

const ROWS: Record<RowName, { layout: string; rate?: string; points: Point[] }> = {
  allreduce: {
    layout: '2x1',
    points: [
      ...[64, 65536].map((size) => ({ work: 'allreduce', size, calls: 500, warmUp: 50, seconds: 0.001 })),
      { work: 'allreduce', size: LARGE, calls: 20, warmUp: 3, seconds: 0.02 },
    ],
  },
  collectives: {
    layout: '2x2',
    points: ['allreduce', 'allgather', 'reduce-scatter'].map((work) => ({
      ...{ work, size: LARGE, calls: 8, warmUp: 2, seconds: 0.1 },
    })),
  },
  // DDP cuts its buckets anew in the second step, and PyTorch reaches its full speed in the fourth.
  linear: { layout: '2x1', points: [{ work: 'linear', size: 8, calls: 12, warmUp: 3, seconds: 0.15 }] },
  resnet50: { layout: '2x1', rate: '1gbit', points: [{ work: 'resnet50', size: 16, calls: 3, warmUp: 3, seconds: 3 }] },
};

const pointText = ({ work, size }: Point): string =>
  MODELS[work] ? `DDP step of ${MODELS[work]}, batch ${size}` : `${work} of ${sizeText(size)}`;

/** Rows on the same testbed share their jobs, as loading PyTorch takes longer than most points. */
function jobsOf({ rows, calls, congestion }: TorchBackendOptions): { testbed: Testbed; points: Point[] }[] {
  const byTestbed = groupBy(
    rows.map((name) => ROWS[name]),
    ({ layout, rate }) => `${layout} ${rate}`,
  );
  return Array.from(byTestbed.values(), (sharers) => ({
    testbed: { hostOfRank: parseLayout(sharers[0].layout), rate: sharers[0].rate, tcp: congestion },
    points: sharers.flatMap(({ points }) => points).map((point) => ({ ...point, calls: calls ?? point.calls })),
  }));
}

function checkPython(runner: JobRunner, { python, rows }: TorchBackendOptions): void {
  const version = pythonPackage('torch', python);
  if (!version || version.localeCompare('2.6', 'en', { numeric: true }) < 0) {
    const found = version ? `PyTorch ${version}` : 'no PyTorch';
    throw new SealringError('ERR_CONFIG', `${python} has ${found}; name a Python with 2.6 or later in --python`);
  }
  if (rows.includes('resnet50') && !pythonPackage('torchvision', python)) {
    throw new SealringError('ERR_CONFIG', `the row resnet50 needs torchvision, which ${python} lacks`);
  }
  runner.record('PyTorch', `${version}, one thread a rank`);
}

function summarise(timings: readonly Timing[]) {
  const rows = Array.from(groupBy(timings, ({ testbed, point }) => `${testbed} ${point}`).values(), (own) => {
    const [ours, gloo] = BACKENDS.map((name) => own.filter(({ backend }) => backend === name).map((t) => t.seconds));
    const ratios = ours.map((seconds, round) => seconds / gloo[round]);
    return {
      ...{ testbed: own[0].testbed, point: own[0].point },
      ...{ sealringMicroseconds: 1e6 * median(ours), glooMicroseconds: 1e6 * median(gloo) },
      ...{ ratio: median(ratios), lowest: Math.min(...ratios), highest: Math.max(...ratios) },
    };
  });
  const table = tabulate("PyTorch: encrypted time over plaintext Gloo's", rows, [
    ['Hosts × ranks, link', (row) => row.testbed],
    ['What is timed', (row) => row.point],
    ['Sealring, µs', (row) => figure(row.sealringMicroseconds)],
    ['Gloo, µs', (row) => figure(row.glooMicroseconds)],
    ['Ratio', (row) => ratioText(row.ratio)],
    ['Range of the rounds', (row) => `${ratioText(row.lowest)} to ${ratioText(row.highest)}`],
  ]);
  return { title: 'The PyTorch backend against Gloo', tables: [table], rows };
}

export function torchBackendStudy(options: TorchBackendOptions): Study<Timing> {
  const jobs = jobsOf(options);
  const secondsOf = (points: Point[]): number => sum(points.map((each) => (each.calls + each.warmUp) * each.seconds));

  async function time(runner: JobRunner, { testbed, points }: (typeof jobs)[number], backend: Timing['backend']) {
    const words = points.map(({ work, size, calls, warmUp }) => [work, size, calls, warmUp].join(':'));
    const command = [options.python, libexec('peers/torch_backend.py'), backend, ...words];
    const lines = (await runner.launch(testbed, command, { env: GLOO_SETTINGS })).trim().split('\n');
    return points.map((point, index): Timing => {
      const { seconds, isRight }: { seconds: number; isRight: boolean } = JSON.parse(lines[index]);
      if (!isRight) throw new Error(`${backend} gave a wrong result for the ${pointText(point)}`);
      return { testbed: testbedText(testbed), point: pointText(point), backend, seconds };
    });
  }

  return {
    seconds: options.rounds * BACKENDS.length * sum(jobs.map(({ points }) => START_SECONDS + secondsOf(points))),
    async *measure(runner) {
      checkPython(runner, options);
      locatePart('library');
      for (let round = 0; round < options.rounds; round++) {
        for (const job of jobs) {
          runner.progress(`round ${round + 1} of ${options.rounds}: ${testbedText(job.testbed)}`);
          const timings: Timing[] = [];
          for (const backend of rotated(BACKENDS, round)) timings.push(...(await time(runner, job, backend)));
          yield timings;
        }
      }
    },
    summarise,
  };
}
