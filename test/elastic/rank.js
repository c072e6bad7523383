// An elastic job whose every sum is known exactly, whoever takes part. It prints what happens as lines of JSON, and
// takes orders from files in ELASTIC_FOLDER: `finish` for the whole job, and one that is named by its process id.
import { existsSync, readdirSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DistributedOptimizer, ElasticSampler, ElasticState, runElastic, SealringError } from 'sealring';

const { ELASTIC_FOLDER: folder, ELASTIC_BLOCKING, ELASTIC_ORDER, ELASTIC_WEIGHTS = 20_000 } = process.env;
const [EXAMPLES, BATCH, SEED] = [53, 8, 7];

const say = (event, facts) =>
  writeSync(1, `${JSON.stringify({ event, pid: process.pid, host: hostname(), ...facts })}\n`);

function check(holds, complaint) {
  if (!holds) throw new Error(`wrong: ${complaint}`);
}

let order = ELASTIC_ORDER ?? '';

function readOrder() {
  const file = join(folder, String(process.pid));
  if (!existsSync(file)) return;
  order = readFileSync(file, 'utf8');
  rmSync(file);
  say('ordered');
}

/** An order such as `SIGKILL commit` strikes when the rank next comes to that place. */
function pass(place) {
  const [action, where] = order.split(' ');
  if (where !== place) return;
  order = '';
  say('struck');
  if (action === 'throw') throw new Error('a bug of the user');
  if (action === 'tamper') throw new SealringError('ERR_INTEGRITY', 'a frame was changed');
  if (action === 'lose') throw new SealringError('ERR_PEER_LOST', 'a peer is gone');
  if (action === 'exit') process.exit(3);
  if (action === 'busy')
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(process.env.ELASTIC_BUSY_MS));
  else process.kill(process.pid, action);
}

async function measure() {
  order = '';
  for (let round = 0; round < 2; round++) {
    globalThis.gc();
    await sleep(50);
  }
  const count = (name) => readdirSync(`/proc/self/${name}`).length;
  const { rss, heapTotal, heapUsed } = process.memoryUsage();
  say('measured', { bytes: rss - heapTotal + heapUsed, descriptors: count('fd'), threads: count('task') });
}

/** Its weights are the sum of all gradients, and its momentum counts the steps. */
const summing = {
  parameters: { weights: new Float32Array(Number(ELASTIC_WEIGHTS)), uses: new Float32Array(EXAMPLES) },
  state: { steps: new Float64Array(1) },
  step(gradients) {
    for (const [name, gradient] of gradients)
      for (let i = 0; i < gradient.length; i++) this.parameters[name][i] += gradient[i];
    this.state.steps[0]++;
  },
};

function gradientsOf(examples) {
  const uses = new Float32Array(EXAMPLES);
  const weights = new Float32Array(summing.parameters.weights.length);
  for (const example of examples) {
    uses[example]++;
    for (let i = example; i < weights.length; i += EXAMPLES) weights[i] += 1 + (i % 3);
  }
  return { weights, uses };
}

/** Every example has been used once in each whole epoch, and those that this epoch has dealt out once more. */
function checkValues({ step, sampler }) {
  const { weights, uses } = summing.parameters;
  const dealt = new ElasticSampler(EXAMPLES, { seed: SEED });
  dealt.loadState({ ...sampler.saveState(), position: 0 });
  const used = new Set(sampler.position > 0 ? dealt.take({ rank: 0, size: 1 }, sampler.position) : []);
  check(step === sampler.epoch * Math.ceil(EXAMPLES / BATCH) + sampler.position / BATCH, `the sampler at step ${step}`);
  check(step === summing.state.steps[0], `the optimizer's state at step ${step}`);
  check(
    uses.every((count, example) => count === sampler.epoch + used.has(example)),
    `the examples at step ${step}`,
  );
  check(
    weights.every((weight, i) => weight === uses[i % EXAMPLES] * (1 + (i % 3))),
    `the weights at step ${step}`,
  );
}

const tripwire = { saveState: () => pass('commit'), loadState: () => pass('recovery') };
const state = new ElasticState({ step: 0, sampler: new ElasticSampler(EXAMPLES, { seed: SEED }), summing, tripwire });
const { values } = state;
let [committed, reached, resets] = [0, 0, 0];
state.onReset(() => resets++);

async function train(world) {
  const facts = { job: world.info.job, rank: world.rank, size: world.size, changes: state.membershipChanges };
  const start = { from: values.step, stepsLost: Math.max(0, reached - values.step), resets };
  check(values.step >= committed, `the job went back to step ${values.step}, behind the commit of ${committed}`);
  checkValues(values);
  const optimizer = new DistributedOptimizer(world, summing, { op: 'sum', broadcast: false });
  for (let isFirst = true; ; isFirst = false) {
    readOrder();
    if (order === 'measure') await measure();
    reached = values.step + 1;
    const gradients = gradientsOf(values.sampler.takeShare(world, BATCH));
    const shouldFinish = Uint8Array.of(existsSync(join(folder, 'finish')));
    if (ELASTIC_BLOCKING) {
      pass('call');
      world.allreduceSync(shouldFinish, { op: 'max' });
      optimizer.stepSync(gradients);
    } else {
      // Two calls are pending at once, so that a failure leaves one of them without a listener.
      const calls = [world.allreduce(shouldFinish, { op: 'max' }), optimizer.step(gradients)];
      pass('call');
      for (const call of calls) await call;
    }
    values.step++;
    checkValues(values);
    await state.commit();
    committed = values.step;
    if (isFirst) say('stepping', { ...facts, ...start });
    if (shouldFinish[0]) return values.step;
    await sleep(30);
  }
}

say('started');
say('finished', { steps: await runElastic(state, train) });
