// Compressed gradients that leave while JavaScript is blocked, with a model large enough for PowerSGD's early batch.
import { createHash } from 'node:crypto';
import { DistributedOptimizer, init, routines, seededRandom } from 'sealring';
import { report } from './report.js';

const world = await init();
const { rank } = world;
// In the order of the forward pass, a bucket each. The long vector is not compressed, and so fills the early batch,
// which `last` is in too.
const shapes = { first: [20, 30], wide: [5], middle: [40, 33], long: [140_000], last: [31, 50] };
const METHODS = {
  powersgd: { compression: 'powersgd', compressionRank: 2, plainSteps: 1 },
  int8: { compression: 'int8' },
};
const STEPS = 4;

const zerosOf = (name) =>
  new (name === 'wide' ? Float64Array : Float32Array)(shapes[name].reduce((product, side) => product * side));

function gradientsAt(step, names = Object.keys(shapes)) {
  const filled = (name) => {
    const random = seededRandom(rank, step, Object.keys(shapes).indexOf(name));
    return zerosOf(name).map(() => Math.floor(64 * random()) - 32);
  };
  return Object.fromEntries(names.map((name) => [name, filled(name)]));
}

function descent(options, names = Object.keys(shapes)) {
  const parameters = Object.fromEntries(names.map((name) => [name, zerosOf(name)]));
  const step = (gradients) => {
    for (const [name, gradient] of gradients)
      for (let i = 0; i < gradient.length; i++) parameters[name][i] -= gradient[i];
  };
  const own = Object.fromEntries(names.map((name) => [name, shapes[name]]));
  return [
    new DistributedOptimizer(world, { parameters, step }, { ...options, shapes: own, bucketBytes: 0 }),
    parameters,
  ];
}

const digestOf = (arrays) =>
  Object.values(arrays)
    .reduce((hash, array) => hash.update(array), createHash('sha256'))
    .digest('hex');

function blockUntil(isDone, milliseconds) {
  for (const deadline = Date.now() + milliseconds; !isDone() && Date.now() < deadline; ) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  }
}

/** A backward pass that blocks JavaScript, and writes each bucket just before it opens the gate. */
function gated(optimizer, gradients, { order = (list) => list, beforeLast = () => {} } = {}) {
  const gates = optimizer.buckets.map(() => ({ flag: new Int32Array(1), value: 1 }));
  optimizer.pushWhen(gates);
  for (const [i, { names, views }] of order([...optimizer.buckets.entries()])) {
    if (i === gates.length - 1) beforeLast();
    blockUntil(() => false, 3);
    for (const [at, name] of names.entries()) views[at].set(gradients[name]);
    gates[i].flag[0] = 1;
  }
  return optimizer.step();
}

const awaited = (optimizer, gradients) => optimizer.step(gradients);
const blocking = (optimizer, gradients) => optimizer.stepSync(gradients);
const backwards = (optimizer, gradients) => gated(optimizer, gradients, { order: (list) => list.reverse() });

async function train(options, way, names) {
  const [optimizer, parameters] = descent(options, names);
  for (let step = 0; step < STEPS; step++) await way(optimizer, gradientsAt(step, names));
  return parameters;
}

async function eachMethod(run) {
  const results = {};
  for (const [name, options] of Object.entries(METHODS)) results[name] = await run(options);
  return results;
}

const cases = {
  ways: () =>
    eachMethod(async (options) => {
      const digests = [];
      for (const way of [awaited, gated, backwards, [gated, awaited, blocking][rank]]) {
        digests.push(digestOf(await train(options, way)));
      }
      return digests;
    }),

  /** A parameter on its own makes too small a model for an early batch. */
  async alone() {
    const together = await train(METHODS.powersgd, gated);
    const results = {};
    for (const name of Object.keys(shapes)) {
      const alone = (await train(METHODS.powersgd, awaited, [name]))[name];
      const largest = (of) => alone.reduce((most, value, i) => Math.max(most, Math.abs(of(value, i))), 0);
      results[name] = largest((value, i) => value - together[name][i]) / largest((value) => value);
    }
    return results;
  },

  callsWhileBlocked: () =>
    eachMethod(async (options) => {
      const [optimizer] = descent(options);
      await optimizer.step(gradientsAt(0));
      const before = world.stats().collectives;
      const ended = () => world.stats().collectives - before;
      let calls;
      const beforeLast = () => {
        blockUntil(() => ended() >= (options === METHODS.int8 ? 4 : 2), 20_000);
        calls = ended();
      };
      await gated(optimizer, gradientsAt(1), { beforeLast });
      return calls;
    }),

  /** Rank 1 runs out of data, and rank 2 has only some gradients. */
  uneven: () =>
    eachMethod(async (options) => {
      const digests = [];
      for (const way of [awaited, gated]) {
        const [optimizer, parameters] = descent(options);
        for (let step = 0; step < (rank === 1 ? 2 : STEPS); step++) {
          if (rank === 2) await optimizer.step(gradientsAt(step, ['first', 'last']));
          else await way(optimizer, gradientsAt(step));
        }
        await optimizer.join();
        digests.push(digestOf(parameters));
      }
      return digests;
    }),

  async absent() {
    const [optimizer, parameters] = descent(METHODS.powersgd);
    for (let step = 0; step < 2; step++) await gated(optimizer, gradientsAt(step));
    const before = parameters.last.slice();
    const reduced = await optimizer.synchronize(gradientsAt(2, ['first', 'long']));
    await optimizer.step();
    return { names: [...reduced.keys()], moved: parameters.last.some((value, i) => value !== before[i]) };
  },

  notFinite: () =>
    eachMethod(async (options) => {
      const [optimizer] = descent(options);
      const finite = [];
      for (let step = 0; step < STEPS; step++) {
        const gradients = gradientsAt(step);
        if (step === 2 && rank === 1) gradients.last[7] = Number.POSITIVE_INFINITY;
        await gated(optimizer, gradients);
        finite.push(optimizer.gradients.get('last').every(Number.isFinite));
      }
      return finite;
    }),

  /** The second call's routine reads what the first call writes. */
  async chain() {
    const [source, first, second] = [0, 0, 0].map(() => new Float32Array(2));
    const gate = { flag: new Int32Array(1), value: 1 };
    const calls = [
      world.allreduce(first, { op: 'sum', after: [gate, routines.copy(first, source)] }),
      world.allreduce(second, { op: 'sum', after: [routines.copy(second, first)] }),
    ];
    blockUntil(() => false, 20);
    source.set([rank + 1, 10 * rank]);
    gate.flag[0] = 1;
    return (await Promise.all(calls)).map((result) => [...result]);
  },

  async refused() {
    const errors = [];
    for (const item of [{ run() {} }, null, 3]) {
      errors.push(await world.allreduce(new Float32Array(1), { after: [item] }).catch((error) => error.message));
    }
    return { errors, next: [...(await world.allreduce(Float32Array.of(rank), { op: 'sum' }))] };
  },
};

const results = {};
for (const [name, run] of Object.entries(cases)) results[name] = await run();
report(results);
