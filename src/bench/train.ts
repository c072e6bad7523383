/** Horovod's synthetic benchmark: real forward, backward and update steps on one random batch. */

import { type AllreduceAlgorithm, type Cipher, type Communicator, SealringError } from '../backend/index.js';
import { seededRandom } from '../optimizer/index.js';
import {
  type Batch,
  buildModel,
  defaultImageSize,
  defaultThreads,
  Replica,
  type ReplicaOptions,
  SGD,
} from '../trainer/index.js';
import { percent } from './results/format.js';
import { mean } from './statistics.js';

type SlowLinkOptions = Pick<
  ReplicaOptions,
  'compression' | 'compressionRank' | 'localSteps' | 'outerLearningRate' | 'outerMomentum' | 'slowLinkAdvice'
>;

export interface TrainBenchSettings extends SlowLinkOptions {
  model: string;
  /** Per rank. */
  batchSize: number;
  numWarmupBatches: number;
  numBatchesPerIter: number;
  numIters: number;
  imageSize?: number;
  threads?: number;
  fp16Allreduce?: boolean;
  useAdasum?: boolean;
  algorithm?: AllreduceAlgorithm;
  overlap?: boolean;
  /** Whether rank 0 also runs alone afterwards, for the scaling efficiency. The default is true. */
  scaling?: boolean;
}

export interface TrainBenchResult {
  model: string;
  batchSize: number;
  ranks: number;
  threads: number;
  algorithm: string;
  cipher: Cipher;
  /** Of all ranks together. */
  imagesPerSecond: number;
  /** Per rank, in each iteration. */
  iterations: number[];
  /** The share of a step between the end of the backward pass and the end of communication; the mean over ranks. */
  exposedCommunicationFraction: number;
  /** The same for the rank that ends its backward pass last in each step, which waits for no other rank. */
  slowestRankExposedFraction: number;
  singleRankImagesPerSecond: number | null;
  /** `imagesPerSecond` over `ranks × singleRankImagesPerSecond`. */
  scalingEfficiency: number | null;
  /** The highest resident set of any rank. */
  peakMemoryBytes: number;
  /** By this rank, in the timed steps. */
  sealedBytesPerStep: number;
}

const LEARNING_RATE = 0.01;
const MOST_SOLO_ITERATIONS = 3;

/** Random images and labels, which differ by rank. */
export function randomBatch(count: number, side: number, classes: number, rank: number): [Batch, Int32Array] {
  const random = seededRandom(rank);
  const data = new Float32Array(count * 3 * side * side).map(() => 2 * random() - 1);
  return [{ data, dims: [count, 3, side, side] }, Int32Array.from({ length: count }, () => random() * classes)];
}

/** `log` gets Horovod's output lines as they come. */
export async function benchTrain(
  world: Communicator,
  settings: TrainBenchSettings,
  log: (line: string) => void,
): Promise<TrainBenchResult> {
  const { batchSize, numBatchesPerIter, numIters, threads = defaultThreads(world) } = settings;
  const { compressionRank, outerLearningRate, outerMomentum, slowLinkAdvice } = settings;
  const localSteps = settings.localSteps || undefined;
  const compression = settings.fp16Allreduce ? 'fp16' : settings.compression;
  const model = await buildModel(settings.model, { threads });
  const optimizer = new SGD(model.parameters, { learningRate: LEARNING_RATE });
  const replica = new Replica(world, model, optimizer, {
    op: settings.useAdasum ? 'adasum' : 'average',
    compression,
    compressionRank,
    // PowerSGD's uncompressed first steps are there for accuracy, and say nothing of its speed.
    plainSteps: compression === 'powersgd' ? 0 : undefined,
    localSteps,
    outerLearningRate,
    outerMomentum,
    slowLinkAdvice,
    algorithm: settings.algorithm,
    overlap: settings.overlap,
  });
  const side = settings.imageSize ?? defaultImageSize(settings.model);
  const [batch, labels] = randomBatch(batchSize, side, model.classes ?? 1, world.rank);
  let steps = 0;
  const waitInStep = async (): Promise<number> => {
    const before = replica.waitedSeconds;
    const loss = await replica.step(batch, labels, steps++);
    if (!Number.isFinite(loss)) throw new SealringError('ERR_INPUT', `the loss is ${loss} in step ${steps}`);
    return replica.waitedSeconds - before;
  };

  log(`Model: ${settings.model}\nBatch size: ${batchSize}\nNumber of CPUs: ${world.size}\nRunning warmup...`);
  for (let i = 0; i < settings.numWarmupBatches; i++) await waitInStep();
  log('Running benchmark...');
  await world.barrier();
  const iterations: number[] = [];
  const waits: number[] = [];
  let total = 0;
  const sealedBefore = world.stats().sealedBytes;
  for (let iteration = 0; iteration < numIters; iteration++) {
    const start = performance.now();
    for (let i = 0; i < numBatchesPerIter; i++) waits.push(await waitInStep());
    const [seconds] = await world.allreduce(Float64Array.of((performance.now() - start) / 1000), { op: 'max' });
    total += seconds;
    iterations.push((batchSize * numBatchesPerIter) / seconds);
    log(`Iter #${iteration}: ${iterations[iteration].toFixed(1)} img/sec per CPU`);
  }
  const sealedBytesPerStep = (world.stats().sealedBytes - sealedBefore) / waits.length;
  const rate = mean(iterations);
  const confidence = 1.96 * Math.sqrt(mean(iterations.map((each) => (each - rate) ** 2)));
  const spread = (factor: number): string => `${(factor * rate).toFixed(1)} +-${(factor * confidence).toFixed(1)}`;
  log(`Img/sec per CPU: ${spread(1)}\nTotal img/sec on ${world.size} CPU(s): ${spread(world.size)}`);

  const shareOfStep = async (op: 'average' | 'min'): Promise<number> =>
    (mean(await world.allreduce(Float64Array.from(waits), { op })) * waits.length) / total;
  const exposed = await shareOfStep('average');
  const slowest = await shareOfStep('min');
  const [peakMemoryBytes] = await world.allreduce(Float64Array.of(process.resourceUsage().maxRSS * 1024), {
    op: 'max',
  });
  log(`Waiting on communication: ${percent(exposed)} of a step (${percent(slowest)} on the slowest rank)`);
  log(`Peak memory of a rank: ${(peakMemoryBytes / 1e9).toFixed(2)} GB`);

  let alone = world.size === 1 ? rate : null;
  if (alone === null && (settings.scaling ?? true)) {
    const soloStep = async (): Promise<void> => optimizer.step((await model.backward(batch, labels)).gradients);
    alone =
      batchSize / (await timeAlone(world, numBatchesPerIter * Math.min(numIters, MOST_SOLO_ITERATIONS), soloStep));
  }
  if (alone) log(`Scaling efficiency: ${percent(rate / alone)} of one rank alone, at ${alone.toFixed(1)} img/sec`);
  await model.dispose();
  return {
    model: settings.model,
    batchSize,
    ranks: world.size,
    threads,
    algorithm: replica.algorithm,
    cipher: world.info.cipher,
    imagesPerSecond: rate * world.size,
    iterations,
    exposedCommunicationFraction: exposed,
    slowestRankExposedFraction: slowest,
    singleRankImagesPerSecond: alone,
    scalingEfficiency: alone && rate / alone,
    peakMemoryBytes,
    sealedBytesPerStep,
  };
}

/** The seconds that `step` takes on rank 0 while the other ranks sleep. */
async function timeAlone(world: Communicator, count: number, step: () => Promise<void>): Promise<number> {
  const seconds: number[] = [];
  for (let i = 0; i < count; i++) {
    const start = performance.now();
    if (world.rank === 0) await step();
    // Sharing each step's time keeps the sleepers clear of the stall warning.
    seconds.push((await world.broadcast(Float64Array.of((performance.now() - start) / 1000)))[0]);
  }
  return mean(seconds);
}
