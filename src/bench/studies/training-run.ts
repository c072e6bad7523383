/** One run of `sealring train` on two emulated hosts, as the studies of accuracy make them. */

import { locateOnnxRuntime } from '../../setup/onnx-runtime.js';
import type { Testbed } from '../testbed.js';
import type { JobRunner } from './job-runner.js';
import type { Method } from './names.js';
import { startSeconds, stepSeconds } from './training-cost.js';

export interface TrainingOptions {
  /** The start of a `sealring` command line. */
  sealring: readonly string[];
  model: string;
  data: string;
  epochs: number;
  maxExamples?: number;
  localSteps: number;
  outerLr: number;
  outerMomentum: number;
  compressionRank: number;
}

export interface RunSettings extends TrainingOptions {
  method: Method;
  seed: number;
  /** Steps between tests, beside the one at the end of each epoch. */
  testEvery?: number;
}

/** The accuracy on the whole test set after so many steps, which took so many seconds. */
export interface CurvePoint {
  step: number;
  seconds: number;
  testAccuracy: number;
}

/** Examples in one step of both ranks, which is the trainer's default. */
export const EXAMPLES_PER_STEP = 128;
const USUAL_EXAMPLES = 60_000;

/** Flags from their names and values. One without a value is left out. */
export function flagsOf(values: Record<string, string | number | undefined>): string[] {
  return Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, String(value)]));
}

function methodFlags({ method, localSteps, outerLr, outerMomentum, compressionRank }: RunSettings): string[] {
  if (method === 'lossless') return [];
  if (method === 'powersgd') return flagsOf({ compression: method, 'compression-rank': compressionRank });
  const local = { 'local-steps': localSteps, 'outer-lr': outerLr, 'outer-momentum': outerMomentum };
  if (method === 'local') return flagsOf(local);
  if (method === 'local-int8') return flagsOf({ ...local, compression: 'int8' });
  return flagsOf({ compression: method });
}

/** Roughly how long a run takes, on a data set of Fashion-MNIST's size. */
export function runSeconds(testbed: Testbed, { model, epochs, maxExamples, method, testEvery }: RunSettings): number {
  const steps = (epochs * (maxExamples ?? USUAL_EXAMPLES)) / EXAMPLES_PER_STEP;
  const step = stepSeconds(testbed, { model, batchSize: EXAMPLES_PER_STEP / 2 }, method);
  const test = stepSeconds({ hostOfRank: testbed.hostOfRank }, { model, batchSize: 1500 });
  return startSeconds(testbed, model) + steps * step + test * (epochs + (testEvery ? steps / testEvery : 0));
}

/** Trains once. It rejects if the replicas end with different bits. */
export async function trainOnce(runner: JobRunner, testbed: Testbed, settings: RunSettings): Promise<CurvePoint[]> {
  // Emulated hosts cannot reach the registry, so a rank could not install it.
  await locateOnnxRuntime();
  const { sealring, model, data, epochs, seed, method, maxExamples, testEvery } = settings;
  const flags = flagsOf({
    model,
    data,
    epochs,
    seed,
    threads: 1,
    'max-examples': maxExamples,
    'test-every': testEvery,
  });
  const ownFlags = methodFlags(settings);
  if (ownFlags.length > 0) runner.record(method, ownFlags.join(' '));
  return JSON.parse(await runner.launch(testbed, [...sealring, 'train', ...flags, ...ownFlags, '--json'])).curve;
}
