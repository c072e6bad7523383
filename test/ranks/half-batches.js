// Trains models without batch normalisation on this rank's part of each batch, and alone on the whole of it.
import * as tf from '@tensorflow/tfjs';
import { DistributedOptimizer, init, seededRandom, shard } from 'sealring';
import * as sealring from 'sealring/tfjs';
import { AdamW, loadModel, Replica, SGD } from 'sealring/trainer';
import { report } from './report.js';

tf.enableProdMode();
const world = await init();
const random = seededRandom(7);
const whole = Array.from({ length: 16 }, (_, i) => ({ x: [0, 1, 2, 3].map(() => random() - 0.5), y: i % 3 }));
const half = shard(world, whole);
const STEPS = 12;

async function ours(makeOptimizer, wrap) {
  const train = async (examples, makeStep) => {
    const model = await loadModel(process.argv[2]);
    const weights = () => [...model.parameters.values()].flatMap((array) => [...array]);
    const start = weights();
    const step = makeStep(model, makeOptimizer(model.parameters));
    const batch = { data: Float32Array.from(examples.flatMap(({ x }) => x)), dims: [examples.length, 4] };
    for (let i = 0; i < STEPS; i++)
      await step(
        batch,
        Int32Array.from(examples, ({ y }) => y),
        i,
      );
    return { start, end: weights() };
  };
  const { start, end: alone } = await train(whole, plainStep);
  return { start, alone, together: (await train(half, wrap)).end };
}

const plainStep = (model, optimizer) => async (batch, labels) =>
  optimizer.step((await model.backward(batch, labels)).gradients);

function network(seed) {
  const dense = (options) => tf.layers.dense({ kernelInitializer: tf.initializers.heNormal({ seed }), ...options });
  const layers = [dense({ inputShape: [4], units: 6, activation: 'tanh' }), dense({ units: 3, activation: 'softmax' })];
  return tf.sequential({ layers });
}
const weightsOf = (model) => model.getWeights().flatMap((tensor) => [...tensor.dataSync()]);
const tensorsOf = (some) => [
  tf.tensor2d(some.map(({ x }) => x)),
  tf.oneHot(
    some.map(({ y }) => y),
    3,
  ),
];

async function theirs(makeOptimizer, train, options) {
  const [single, shared] = [network(1), network(1 + world.rank)];
  const start = weightsOf(single);
  await train(single, makeOptimizer(), whole, 1);
  sealring.broadcastVariables(world, shared);
  await train(shared, sealring.distributeOptimizer(world, makeOptimizer(), options), half, options ? 2 : 1);
  return { start, alone: weightsOf(single), together: weightsOf(shared) };
}

function fit(model, optimizer, examples, passes, callbacks) {
  model.compile({ optimizer, loss: 'categoricalCrossentropy' });
  const batchSize = examples.length / passes;
  return model.fit(...tensorsOf(examples), { epochs: STEPS, batchSize, shuffle: false, verbose: 0, callbacks });
}

function minimize(model, optimizer, examples) {
  const [x, y] = tensorsOf(examples);
  for (let i = 0; i < STEPS; i++) optimizer.minimize(() => tf.losses.logLoss(y, model.predict(x)));
}

async function tfjsHelpers() {
  const model = network(1);
  const optimizer = sealring.distributeOptimizer(world, tf.train.momentum(0.1, 0.5));
  const losses = [];
  const recorder = { onEpochEnd: (_, { loss }) => void losses.push(loss) };
  const callbacks = [sealring.warmupCallback(world, optimizer, 4), sealring.averageMetricsCallback(world), recorder];
  await fit(model, optimizer, half, 1, callbacks);

  const [common, rare] = [tf.variable(tf.scalar(0)), tf.variable(tf.scalar(0))];
  const sgd = sealring.distributeOptimizer(world, tf.train.sgd(1));
  sgd.minimize(() => common.mul(1));
  const tensorsBefore = tf.memory().numTensors;
  sgd.minimize(() => (world.rank === 1 ? common.add(rare.mul(4)) : common.mul(1)));
  const leaked = tf.memory().numTensors - tensorsBefore;
  const variables = [common.arraySync(), rare.arraySync()];

  const adam = tf.train.adam(0.1);
  if (world.rank === 0) adam.minimize(() => common.square());
  sealring.broadcastVariables(world, [common]);
  await sealring.broadcastOptimizerState(world, adam);
  adam.minimize(() => common.square());
  return { losses, rate: optimizer.learningRate, variables, leaked, resumed: common.arraySync() };
}

report({
  runs: {
    'SGD in a Replica': await ours(
      (parameters) => new SGD(parameters, { learningRate: 0.3, momentum: 0.9 }),
      (model, optimizer) => Replica.prototype.step.bind(new Replica(world, model, optimizer, { bucketBytes: 64 })),
    ),
    'AdamW in a DistributedOptimizer': await ours(
      (parameters) => new AdamW(parameters, { learningRate: 0.03 }),
      (model, optimizer) => plainStep(model, new DistributedOptimizer(world, optimizer)),
    ),
    'model.fit': await theirs(() => tf.train.adam(0.03), fit),
    'model.fit with accumulation': await theirs(() => tf.train.sgd(0.5), fit, {
      backwardPassesPerStep: 2,
      averageAggregatedGradients: true,
    }),
    'optimizer.minimize': await theirs(() => tf.train.momentum(0.3, 0.9), minimize),
  },
  helpers: await tfjsHelpers(),
});
