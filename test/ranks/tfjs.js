// sealring/tfjs on two ranks: state that only the root has, callbacks, slow-link methods and a change of world.
import * as tf from '@tensorflow/tfjs';
import { ElasticState, init, runElastic, seededRandom } from 'sealring';
import * as sealring from 'sealring/tfjs';
import { report } from './report.js';

tf.enableProdMode();
const world = await init();
const { rank } = world;
const random = seededRandom(rank);
const x = tf.tensor2d(Array.from({ length: 8 }, () => Array.from({ length: 12 }, () => random() - 0.5)));
const y = x.mul(2).reverse(1);
let models = 0;

function network(optimizer) {
  const kernelInitializer = tf.initializers.heNormal({ seed: 1 });
  const layers = [tf.layers.dense({ name: `dense${models++}`, inputShape: [12], units: 12, kernelInitializer })];
  const model = tf.sequential({ layers });
  model.compile({ optimizer, loss: 'meanSquaredError' });
  return model;
}
const weightsOf = (model) => model.getWeights().flatMap((tensor) => [...tensor.dataSync()]);
const fit = (model, epochs, callbacks, more) =>
  model.fit(x, y, { epochs, batchSize: 8, shuffle: false, verbose: 0, callbacks, ...more });
const messageOf = (promise) => promise.then(() => 'accepted').catch(({ message }) => message);

async function reload(model) {
  let saved;
  const keep = async (artifacts) => {
    saved = artifacts;
    return {};
  };
  await model.save(tf.io.withSaveHandler(keep), { includeOptimizer: true });
  return tf.loadLayersModel(tf.io.fromMemory(saved));
}

const METHODS = {
  int8: { compression: 'int8' },
  powersgd: { compression: 'powersgd', compressionRank: 2, plainSteps: 1 },
  local: { localSteps: 3, compression: 'int8' },
};

const cases = {
  async settings() {
    const rate = [0.001, 0.1][rank];
    const results = [];
    for (const optimizer of [tf.train.adam(rate), tf.train.sgd(rate), tf.train.momentum(rate, [0.5, 0.9][rank])]) {
      const model = network(sealring.distributeOptimizer(world, optimizer));
      await fit(model, 3);
      sealring.broadcastVariables(world, model);
      await sealring.broadcastOptimizerState(world, optimizer);
      await fit(model, 3);
      results.push({ rate: optimizer.learningRate, weights: weightsOf(model) });
    }
    return results;
  },

  async refusals() {
    return [
      await messageOf(sealring.broadcastOptimizerState(world, rank === 0 ? tf.train.sgd(1) : tf.train.adam())),
      await messageOf(sealring.broadcastOptimizerState(world, tf.train.adamax())),
      await messageOf(sealring.broadcastOptimizerState(world, tf.train.sgd(1), { root_rank: 1 })),
      await messageOf((async () => sealring.distributeOptimizer(world, tf.train.sgd(1), { localsteps: 2 }))()),
    ];
  },

  /** The rate in each of eight batches, with a save and a reload after some of them. */
  async warmup() {
    const results = [];
    for (const [before, passes] of [
      [2, 1],
      [7, 1],
      [2, 2],
    ]) {
      const rates = [];
      const train = (model, epochs) => {
        const optimizer = sealring.distributeOptimizer(world, model.optimizer, { backwardPassesPerStep: passes });
        const recorder = { onBatchEnd: () => void rates.push(optimizer.learningRate) };
        return fit(model, epochs, [sealring.warmupCallback(world, optimizer, 4), recorder]);
      };
      const model = network(tf.train.sgd(0.1));
      await train(model, before);
      await train(await reload(model), 8 - before);
      results.push(rates);
    }
    return results;
  },

  async callbackLists() {
    const average = () => sealring.averageMetricsCallback(world);
    const stop = () => tf.callbacks.earlyStopping({ minDelta: 100 });
    const plain = { onEpochEnd() {} };
    const lists = [
      () => [average(), stop()],
      (optimizer) => [sealring.warmupCallback(world, optimizer, 2), average(), plain, stop()],
      () => [plain, average()],
      () => average(),
    ];
    const histories = [];
    for (const list of lists) {
      const model = network(sealring.distributeOptimizer(world, tf.train.sgd(0.1)));
      histories.push((await fit(model, 4, list(model.optimizer), { validationData: [x, y] })).history.val_loss);
    }
    return histories;
  },

  async methods() {
    const results = {};
    for (const [name, options] of Object.entries({ none: {}, ...METHODS })) {
      const model = network(sealring.distributeOptimizer(world, tf.train.sgd(1), options));
      const { history } = await fit(model, 4, [sealring.finishPeriodCallback(model.optimizer)], { batchSize: 2 });
      results[name] = { loss: history.loss, weights: weightsOf(model) };
    }
    return results;
  },

  /** Rank r's gradient is r + 1, so the mean change is 3 in a period. */
  async outerStep() {
    const variable = tf.variable(tf.scalar(10), true, 'x');
    const optimizer = sealring.distributeOptimizer(world, tf.train.sgd(1), { localSteps: 2 });
    const trace = [1, 2, 3].map(() => {
      optimizer.minimize(() => variable.mul(rank + 1));
      return variable.arraySync();
    });
    sealring.finishPeriod(optimizer);
    return [...trace, variable.arraySync()];
  },

  /** After a commit and some lost steps, training goes on in another world as if they had not been. */
  async newWorld() {
    const results = {};
    for (const [name, method] of Object.entries(METHODS)) {
      const model = network(tf.train.momentum(0.3, 0.5));
      sealring.distributeOptimizer(world, model.optimizer, method);
      const value = sealring.elasticModel(model, model.optimizer);
      await fit(model, 4);
      const commit = structuredClone(await value.saveState());
      await fit(model, 5);
      const straight = weightsOf(model);
      await value.loadState(commit);
      const next = await world.split(0);
      sealring.distributeOptimizer(next, model.optimizer, method);
      await fit(model, 5);
      await next.close();
      results[name] = { straight, again: weightsOf(model) };
    }
    return results;
  },

  /** Six steps in two calls of runElastic, of which the first must overwrite rank 1's weights. It must come last. */
  async elastic() {
    const [straight, model] = [0, 1].map(() => network(tf.train.momentum(0.3, 0.5)));
    sealring.distributeOptimizer(world, straight.optimizer, METHODS.powersgd);
    await fit(straight, 6);
    await world.close();
    if (rank === 1) model.setWeights(model.getWeights().map((tensor) => tf.onesLike(tensor)));
    const state = new ElasticState({ model: sealring.elasticModel(model, model.optimizer) });
    for (const epochs of [2, 4]) {
      await runElastic(state, async (next) => {
        sealring.distributeOptimizer(next, model.optimizer, METHODS.powersgd);
        await fit(model, epochs, { onEpochEnd: () => state.commit() });
        await next.close();
      });
    }
    return { straight: weightsOf(straight), again: weightsOf(model) };
  },
};

const results = {};
for (const [name, run] of Object.entries(cases)) results[name] = await run();
report(results);
