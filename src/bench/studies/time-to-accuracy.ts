/** How soon each method reaches a test accuracy on a slow, distant link. */

import { type CongestionControl, parseLayout } from '../../launch/index.js';
import { counted, figure, percent } from '../results/format.js';
import { tabulate } from '../results/tables.js';
import { sum } from '../statistics.js';
import { type Testbed, testbedText } from '../testbed.js';
import type { JobRunner } from './job-runner.js';
import type { Method } from './names.js';
import { ratioText } from './race.js';
import type { Study } from './study.js';
import {
  type CurvePoint,
  EXAMPLES_PER_STEP,
  type RunSettings,
  runSeconds,
  type TrainingOptions,
  trainOnce,
} from './training-run.js';

export interface TimeToAccuracyOptions extends TrainingOptions {
  methods: readonly Method[];
  /** These train on an unshaped link, and their times are worked out from a few steps on the slow one. */
  projected: readonly Method[];
  /** In per cent. */
  target: number;
  testEvery: number;
  seed: number;
  rate: string;
  latency?: string;
  congestion: CongestionControl;
}

interface Run {
  method: Method;
  series: string;
  curve: CurvePoint[];
  /** Seconds to the target. */
  reached?: number;
}

/** This many steps warm a job up, and the same number are then timed. */
const TIMED_STEPS = 6;

/** The jobs of one method: the run itself, and for a projected method the few steps that time it. */
function jobsOf(method: Method, slow: Testbed, options: TimeToAccuracyOptions): [Testbed, RunSettings][] {
  const run = { ...options, method };
  if (!options.projected.includes(method)) return [[slow, run]];
  return [
    [{ hostOfRank: slow.hostOfRank, tcp: slow.tcp }, run],
    [slow, { ...run, epochs: 1, maxExamples: 2 * TIMED_STEPS * EXAMPLES_PER_STEP, testEvery: TIMED_STEPS }],
  ];
}

async function curveOf(runner: JobRunner, [run, timing]: [Testbed, RunSettings][]): Promise<CurvePoint[]> {
  const curve = await trainOnce(runner, ...run);
  if (!timing) return curve;
  const timed = await trainOnce(runner, ...timing);
  const [warm, end] = timed.length > 1 ? timed : [{ step: 0, seconds: 0 }, ...timed];
  const stepSeconds = (end.seconds - warm.seconds) / (end.step - warm.step);
  runner.note(
    `The times of ${run[1].method} are projected: its steps on an unshaped link, times the ` +
      `${figure(stepSeconds)} s that a step took on the slow one.`,
  );
  return curve.map((point) => ({ ...point, seconds: point.step * stepSeconds }));
}

/** Trains once with each method, and measures the accuracy at regular intervals. */
export function timeToAccuracyStudy(options: TimeToAccuracyOptions): Study<Run> {
  const { rate, latency, congestion, target } = options;
  const slow = { hostOfRank: parseLayout('2x1'), rate, latency, tcp: congestion };
  const plans = options.methods.map((method) => ({ method, jobs: jobsOf(method, slow, options) }));
  return {
    seconds: sum(plans.flatMap(({ jobs }) => jobs.map((job) => runSeconds(...job)))),
    async *measure(runner) {
      for (const { method, jobs } of plans) {
        const curve = await curveOf(runner, jobs);
        const reached = curve.find(({ testAccuracy }) => testAccuracy >= target / 100)?.seconds;
        const course = curve.map(({ seconds, testAccuracy }) => `${percent(testAccuracy)} at ${figure(seconds)} s`);
        runner.progress(`${method}: ${course.join(', ')}`);
        yield [{ method, series: jobs.length > 1 ? `${method} (projected)` : method, curve, reached }];
      }
    },
    summarise(runs) {
      const lossless = runs.find(({ method }) => method === 'lossless')?.reached;
      const title = `${options.model}, ${counted(options.epochs, 'epoch')}, ${testbedText(slow)}`;
      const table = tabulate(title, runs, [
        ['Method', (run) => run.series],
        [`Seconds to ${target} %`, ({ reached }) => (reached === undefined ? 'not reached' : figure(reached))],
        ['Over lossless', ({ reached }) => ratioText(Number(reached) / Number(lossless))],
        ['Final accuracy', ({ curve }) => percent(curve[curve.length - 1].testAccuracy)],
      ]);
      const rows = runs.flatMap(({ method, series, curve }) =>
        curve.map(({ step, seconds, testAccuracy }) => ({
          method,
          series,
          step,
          seconds,
          accuracy: testAccuracy,
          target,
        })),
      );
      return { title: 'Time to accuracy', tables: [table], rows };
    },
  };
}
