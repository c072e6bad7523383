// A TensorFlow.js model that learns a linear map under PowerSGD while ranks come and go. It speaks as rank.js does.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as tf from '@tensorflow/tfjs';
import { ElasticSampler, ElasticState, runElastic } from 'sealring';
import { distributeOptimizer, elasticModel } from 'sealring/tfjs';

const [EXAMPLES, WIDTH, LEAST_STEPS] = [96, 16, 80];
const say = (event, facts) => console.log(JSON.stringify({ event, pid: process.pid, ...facts }));

const inputs = tf.randomNormal([EXAMPLES, WIDTH], 0, 1, 'float32', 1);
const targets = inputs.matMul(tf.randomNormal([WIDTH, WIDTH], 0, 1, 'float32', 2));
// Each rank draws other weights, so the replicas agree only if the state reaches every one.
const model = tf.sequential({ layers: [tf.layers.dense({ inputShape: [WIDTH], units: WIDTH })] });
const optimizer = tf.train.momentum(0.2, 0.5);
model.compile({ optimizer, loss: 'meanSquaredError' });
const loss = () => model.evaluate(inputs, targets).dataSync()[0];

const sampler = new ElasticSampler(EXAMPLES);
const state = new ElasticState({ step: 0, firstLoss: loss(), sampler, model: elasticModel(model, optimizer) });

await runElastic(state, async (world) => {
  distributeOptimizer(world, optimizer, { compression: 'powersgd', compressionRank: 2, plainSteps: 0 });
  for (let isFirst = true; ; isFirst = false) {
    const indices = Array.from(sampler.takeShare(world, 48));
    const batch = tf.tidy(() => [inputs, targets].map((all) => all.gather(indices)));
    await model.trainOnBatch(...batch);
    tf.dispose(batch);
    state.values.step++;
    await state.commit();
    if (isFirst) say('stepping', { size: world.size, changes: state.membershipChanges });
    const isAsked = Uint8Array.of(existsSync(join(process.env.ELASTIC_FOLDER, 'finish')));
    if (!(await world.allreduce(isAsked, { op: 'max' }))[0]) await sleep(50);
    else if (state.values.step >= LEAST_STEPS) return;
  }
});

const weights = model.getWeights().map((tensor) => tensor.arraySync());
say('finished', { steps: state.values.step, firstLoss: state.values.firstLoss, loss: loss(), weights });
