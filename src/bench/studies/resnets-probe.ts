/** The rank program of the ResNets study. It takes its settings as JSON, and rank 0 prints the results as JSON. */

import { type AllreduceAlgorithm, type Communicator, SealringError } from '../../backend/index.js';
import { buildModel, Replica, SGD } from '../../trainer/index.js';
import { openContenders } from '../contenders.js';
import { median, rotated } from '../statistics.js';
import { randomBatch } from '../train.js';

export interface SwitchingSettings {
  model: string;
  algorithms: readonly string[];
  railCounts: readonly number[];
  batchSize: number;
  imageSize: number;
  /** Timed steps of each algorithm at each rail count. */
  steps: number;
}

export interface SwitchingResult {
  algorithm: string;
  rails: number;
  /** Of all ranks together. */
  imagesPerSecond: number;
}

const settings: SwitchingSettings = JSON.parse(process.argv[2]);
const { world, contenders } = await openContenders(settings);
const turns = contenders.map(({ communicator, algorithm, rails }) => ({
  communicator: communicator as Communicator,
  algorithm: algorithm as AllreduceAlgorithm,
  rails: rails as number,
  seconds: [] as number[],
}));
let [current] = turns;
let switchedCalls = 0;

/**
 * Forwards to the world whose turn it is. A replica is tied to one world and one algorithm, and a replica for each turn
 * would need its own copy of the gradients and its own compiled model.
 */
const switchingWorld = new Proxy(world, {
  get(_, key: keyof Communicator) {
    const { communicator, algorithm } = current;
    const allreduce: Communicator['allreduce'] = (data, options) => {
      if (!options?.algorithm) return communicator.allreduce(data, options);
      switchedCalls++;
      return communicator.allreduce(data, { ...options, algorithm });
    };
    const member = communicator[key];
    if (key === 'allreduce') return allreduce;
    return typeof member === 'function' ? member.bind(communicator) : member;
  },
});

const model = await buildModel(settings.model, { threads: 1 });
const optimizer = new SGD(model.parameters, { learningRate: 1e-4 });
const replica = new Replica(switchingWorld, model, optimizer, { algorithm: current.algorithm });
const [batch, labels] = randomBatch(settings.batchSize, settings.imageSize, model.classes ?? 1, world.rank);
let step = 0;

async function timeStep(): Promise<number> {
  await world.barrier();
  const [start, callsBefore] = [performance.now(), switchedCalls];
  const loss = await replica.step(batch, labels, step++);
  if (switchedCalls === callsBefore) throw new Error(`the gradients did not go by ${current.algorithm}`);
  if (!Number.isFinite(loss)) throw new SealringError('ERR_INPUT', `the loss is ${loss} in step ${step}`);
  return (await world.allreduce(Float64Array.of((performance.now() - start) / 1000), { op: 'max' }))[0];
}

// The first step touches the model's memory, and the first call of each turn makes its connections and buffers.
await timeStep();
for (const { communicator, algorithm } of turns) await communicator.allreduce(new Float32Array(2 ** 20), { algorithm });
for (let round = 0; round < settings.steps; round++) {
  for (current of rotated(turns, round)) current.seconds.push(await timeStep());
}

const results = turns.map(
  ({ algorithm, rails, seconds }): SwitchingResult => ({
    algorithm,
    rails,
    imagesPerSecond: (settings.batchSize * world.size) / median(seconds),
  }),
);
if (world.rank === 0) console.log(JSON.stringify(results));
await model.dispose();
