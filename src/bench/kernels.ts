/** Runs the application kernels over each contender. */

import {
  type AllgatherAlgorithm,
  type AllreduceAlgorithm,
  type Communicator,
  SealringError,
} from '../backend/index.js';
import { type LocalProduct, Matvec } from '../kernels/matvec.js';
import { runMiniAmr } from '../kernels/miniamr/run.js';
import type { MiniAmrSettings } from '../kernels/miniamr/settings.js';
import { DataType } from '../trainer/onnx/graph.js';
import { createSession } from '../trainer/onnx/runtime.js';
import { defaultThreads } from '../trainer/run/hyperparameters.js';
import type { Contender } from './contenders.js';
import type { ResultOf } from './results/schema.js';
import { median, rotated } from './statistics.js';

export interface MatvecOptions {
  rows: number;
  cols: number;
  /** Weak scaling multiplies the columns by the ranks, so that a rank's work and its part of x stay the same. */
  scaling: 'strong' | 'weak';
  iterations: number;
  threads?: number;
}

const MATVEC_ROUNDS = 2;
const MATVEC_WARM_UP = 3;

/** A loop in JavaScript has no vector instructions, and would hide the all-gather. */
function onnxProduct(threads: number): LocalProduct {
  return async (a, x, y) => {
    const inputs = new Map([
      ['x', { data: x, dims: [1, x.length] }],
      ['a', { data: a, dims: [y.length, x.length] }],
    ]);
    const outputs = new Map([['y', { data: y, dims: [1, y.length] }]]);
    const describe = (values: typeof inputs) =>
      [...values].map(([name, { dims }]) => ({ name, dims, type: DataType.float }));
    const graph = {
      nodes: [{ op: 'Gemm', name: 'product', inputs: ['x', 'a'], outputs: ['y'], attributes: { transB: 1 } }],
      inputs: describe(inputs),
      outputs: describe(outputs),
      weights: new Map(),
      constants: new Map(),
    };
    const session = await createSession(graph, { threads, optimize: 'all' });
    return () => session.run(inputs, outputs);
  };
}

export async function benchMatvec(
  world: Communicator,
  contenders: readonly Contender[],
  { rows, scaling, iterations, ...options }: MatvecOptions,
): Promise<ResultOf<'matvec'>> {
  const cols = scaling === 'weak' ? options.cols * world.size : options.cols;
  const threads = options.threads ?? defaultThreads(world);
  const kernel = await Matvec.create(world, rows, cols, onnxProduct(threads));
  const totals = contenders.map((contender) => ({
    series: contender.series,
    run: (count: number) => kernel.run(contender.world, count, contender.algorithm as AllgatherAlgorithm | undefined),
    times: [] as number[],
    phases: { allgather: 0, product: 0 },
    wrong: 0,
  }));
  for (const total of totals) total.wrong += (await total.run(MATVEC_WARM_UP)).wrong;
  for (let round = 0; round < Math.min(MATVEC_ROUNDS, iterations); round++) {
    for (const total of rotated(totals, round)) {
      const { microseconds, phases, wrong } = await total.run(Math.ceil((iterations - round) / MATVEC_ROUNDS));
      total.times = [...total.times, ...microseconds];
      total.phases.allgather += phases.allgather;
      total.phases.product += phases.product;
      total.wrong += wrong;
    }
  }
  return {
    kind: 'matvec',
    rows: totals.map(({ series, times, phases, wrong }) => {
      const medianUs = median(times);
      return {
        series,
        scaling,
        rows,
        cols,
        iterations,
        medianUs,
        gflops: (2 * rows * cols) / medianUs / 1000,
        phases,
        wrong,
      };
    }),
  };
}

export function benchMiniAmr(contenders: readonly Contender[], settings: MiniAmrSettings): ResultOf<'miniamr'> {
  const run = ({ world, algorithm }: Contender, changes: Partial<MiniAmrSettings> = {}) =>
    runMiniAmr(world, { ...settings, ...changes, algorithm: algorithm as AllreduceAlgorithm | undefined });
  // Otherwise the first contender alone would pay for compiling the loops and for first touching the memory.
  if (contenders.length > 1) run(contenders[0], { stages: 1 });
  const runs = contenders.map((contender) => ({ series: contender.series, ...run(contender) }));
  const [{ series, fingerprint, refinements, checksumDrift, seconds }] = runs;
  const odd = runs.find((other) => other.fingerprint !== fingerprint);
  if (odd) throw new SealringError('ERR_INTEGRITY', `"${series}" and "${odd.series}" ended with different cells`);
  return {
    kind: 'miniamr',
    refinements: refinements.map((refinement) => ({ ...refinement })),
    checksumDrift,
    seconds,
    rows: runs.map(({ refinements: _, ...row }) => row),
  };
}
