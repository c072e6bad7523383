// Compression and local steps on three ranks, with different gradients on each.
import { setTimeout as sleep } from 'node:timers/promises';
import { DistributedOptimizer, ElasticState, init, runElastic, SlowLinkState, seededRandom } from 'sealring';
import { runPowerSgd, SMALL_CASES } from './powersgd-cases.js';
import { report } from './report.js';

const world = await init();
const { rank } = world;
const shapes = { w: [31, 40], b: [7] };
const METHODS = {
  int8: { compression: 'int8' },
  powersgd: { compression: 'powersgd', compressionRank: 2, plainSteps: 1, shapes },
  local: { localSteps: 3 },
  'local int8': { localSteps: 3, compression: 'int8' },
};

function noise(length, ...keys) {
  const random = seededRandom(...keys);
  return Float32Array.from({ length }, () => random() - 0.5);
}
const gradientsAt = (step, of = rank) => ({ w: noise(1240, of, step), b: noise(7, of, step, 1) });
const flat = ({ w, b }) => [...w, ...b];
const distance = (a, b) => Math.max(...a.map((value, i) => Math.abs(value - b[i])));

/** Plain descent at rate 1, so that the weights are minus the sum of all gradients that were applied. */
function descent(options, on = world, parameters = { w: new Float32Array(1240), b: new Float32Array(7) }) {
  const step = (gradients) => {
    for (const [name, gradient] of gradients) for (const [i, value] of gradient.entries()) parameters[name][i] -= value;
  };
  return [new DistributedOptimizer(on, { parameters, step }, options), parameters];
}

async function train(optimizer, from, to) {
  for (let step = from; step < to; step++) await optimizer.step(gradientsAt(step));
}

async function eachMethod(run) {
  const results = {};
  for (const [name, options] of Object.entries(METHODS)) results[name] = await run(options);
  return results;
}

function copyOf({ shared, own }) {
  const copy = new SlowLinkState();
  for (const [name, array] of shared) copy.shared.set(name, array.slice());
  for (const [name, array] of own) copy.own.set(name, array.slice());
  return copy;
}

const cases = {
  async pytorch() {
    const lastSteps = [];
    for (const testCase of SMALL_CASES) lastSteps.push((await runPowerSgd(world, testCase)).at(-1));
    return lastSteps;
  },

  /** The same seven steps by `step`, `stepSync`, `push` and gates that open late. */
  ways: () =>
    eachMethod(async (options) => {
      const ways = [
        (optimizer, gradients) => optimizer.step(gradients),
        (optimizer, gradients) => optimizer.stepSync(gradients),
        (optimizer, gradients) => {
          for (const name of rank === 0 ? ['w', 'b'] : ['b', 'w']) optimizer.push(name, gradients[name]);
          return optimizer.step();
        },
        async (optimizer, gradients) => {
          const gates = optimizer.buckets.map(() => ({ flag: new Int32Array(1), value: 1 }));
          optimizer.pushWhen(gates);
          const reducing = optimizer.synchronize();
          await sleep(2);
          for (const [name, view] of optimizer.gradients) view.set(gradients[name]);
          for (const { flag } of gates) flag[0] = 1;
          await reducing;
          await optimizer.step();
        },
      ];
      const ends = [];
      for (const way of ways) {
        const [optimizer, weights] = descent({ ...options, bucketBytes: 0 });
        for (let step = 0; step < 7; step++) await way(optimizer, gradientsAt(step));
        await optimizer.finishPeriod();
        ends.push(flat(weights));
      }
      return ends;
    }),

  async traffic() {
    const results = {};
    for (const [name, options] of Object.entries({ none: {}, ...METHODS })) {
      const parameters = { w: new Float32Array(200 * 300) };
      const extra = options.shapes ? { shapes: { w: [200, 300] }, plainSteps: 0 } : {};
      const [optimizer] = descent({ ...options, ...extra }, world, parameters);
      const before = world.stats();
      for (let step = 0; step < 3; step++) await optimizer.step({ w: noise(200 * 300, rank, step) });
      const { sealedBytes, collectives } = world.stats();
      results[name] = { bytes: sealedBytes - before.sealedBytes, calls: collectives - before.collectives };
    }
    return results;
  },

  /** Next to 1, a gradient of 0.003 rounds to zero in every step, unless the error is carried. */
  async smallValues() {
    const [optimizer, { w }] = descent({ compression: 'int8', op: 'sum' });
    const gradient = new Float32Array(1240).map((_, i) => (i % 2 ? 0.003 : 1));
    for (let step = 0; step < 50; step++) await optimizer.step(rank === 0 ? { w: gradient } : {});
    return w[1];
  },

  /** What was applied, plus the mean carried error, is the sum of the mean gradients; a step without `w` comes between. */
  async nothingLost() {
    const [exact, expected] = descent({});
    const [optimizer, weights] = descent(METHODS.powersgd);
    for (const each of [exact, optimizer]) {
      await train(each, 0, 3);
      await each.step({ b: gradientsAt(3).b });
      await train(each, 4, 6);
    }
    const error = await world.allreduce(optimizer.slowLinkState.own.get('error.w').slice());
    const mended = [...weights.w].map((value, i) => value - error[i]);
    return { without: distance([...weights.w], expected.w), withError: distance(mended, expected.w) };
  },

  /** Zero gradients must not leave PowerSGD with a zero Q, and a matrix of rank one has one direction too few. */
  async degenerate() {
    const [optimizer, { w }] = descent({ ...METHODS.powersgd, plainSteps: 0 });
    for (let step = 0; step < 2; step++) await optimizer.step({ w: new Float32Array(1240) });
    await optimizer.step({ w: new Float32Array(1240).fill(rank) });
    return distance([...w], new Array(1240).fill(-1));
  },

  afterBadStep: () =>
    eachMethod(async (options) => {
      const results = [];
      for (const bad of [Number.NaN, Infinity]) {
        const [optimizer, weights] = descent(options);
        await train(optimizer, 0, 2);
        const gradients = gradientsAt(2);
        if (rank === 1) gradients.w[5] = bad;
        await optimizer.step(gradients);
        const seen = !Number.isFinite(weights.w[5]);
        for (const array of Object.values(weights)) array.fill(0);
        await train(optimizer, 3, 9);
        results.push({ seen, recovered: flat(weights).every(Number.isFinite) });
      }
      return results;
    }),

  /** Training goes on from a copy made after four steps: on all ranks, and on two of which one is new. */
  restored: () =>
    eachMethod(async (options) => {
      const [first, weights] = descent(options);
      await train(first, 0, 4);
      await first.finishPeriod();
      const [state, smallerState] = [copyOf(first.slowLinkState), copyOf(first.slowLinkState)];
      const [second, resumed] = descent({ ...options, slowLinkState: state }, world, structuredClone(weights));
      const [afresh, forgetful] = descent(options, world, structuredClone(weights));
      const pair = await world.split(rank === 2 ? 1 : 0);
      const slowLinkState = rank === 1 ? new SlowLinkState() : smallerState;
      const [third, smaller] = descent({ ...options, slowLinkState }, pair, structuredClone(weights));
      for (const optimizer of [first, second, afresh, third]) await train(optimizer, 4, 9);
      await pair.close();
      return { straight: flat(weights), resumed: flat(resumed), forgetful: flat(forgetful), smaller: flat(smaller) };
    }),

  /** A commit, then steps and a second commit that are lost. The second time, rank 1 is a newcomer. */
  rolledBack: () =>
    eachMethod(async (options) => {
      const [first, weights] = descent(options);
      await train(first, 0, 4);
      const commit = structuredClone({ weights, state: first.slowLinkState.saveState() });
      await train(first, 4, 9);
      first.slowLinkState.saveState();
      const goOn = async (slowLinkState) => {
        slowLinkState.loadState(commit.state);
        const carried = [...slowLinkState.own.values()].some((array) => array.some((value) => value !== 0));
        const given = { ...options, slowLinkState, broadcast: false };
        const [optimizer, again] = descent(given, world, structuredClone(commit.weights));
        await train(optimizer, 4, 9);
        return { carried, weights: flat(again) };
      };
      const same = await goOn(first.slowLinkState);
      const withNewcomer = await goOn(rank === 1 ? new SlowLinkState() : first.slowLinkState);
      return { straight: flat(weights), same, withNewcomer };
    }),

  /** Rank r's gradient is r + 1, so the mean change is 2 in a step. */
  async outerSteps() {
    const run = async (finishAt) => {
      const [optimizer, { x }] = descent({ localSteps: 2 }, world, { x: Float64Array.of(10) });
      const trace = [];
      for (let step = 1; step <= 4; step++) {
        await optimizer.step({ x: Float64Array.of(rank + 1) });
        if (step === finishAt) await optimizer.finishPeriod();
        trace.push([x[0], optimizer.replicasAgree]);
      }
      return trace;
    };
    return { plain: await run(), finished: await run(3) };
  },

  joined: () =>
    eachMethod(async (options) => {
      const [optimizer, weights] = descent(options);
      await train(optimizer, 0, [1, 8, 4][rank]);
      if (rank === 1) await optimizer.finishPeriod();
      const followed = await optimizer.join();
      await train(optimizer, 10, 13);
      return { followed, agree: optimizer.replicasAgree, weights: flat(weights) };
    }),

  async localJoinValue() {
    const [optimizer, { x }] = descent({ localSteps: 2, outerLearningRate: 1, outerMomentum: 0 }, world, {
      x: Float64Array.of(0),
    });
    for (let step = 0; step < [1, 5, 3][rank]; step++) await optimizer.step({ x: Float64Array.of(10 ** rank) });
    await optimizer.join();
    return x[0];
  },

  async mistakes() {
    const wrongState = new SlowLinkState();
    if (rank === 2) wrongState.own.set('error.w', new Float32Array(3));
    const errors = [
      { compression: 'powersgd' },
      { compression: 'powersgd', shapes: { w: [31, 41] } },
      { compression: 'powersgd', shapes: { w: rank === 1 ? [40, 31] : [31, 40] } },
      { localSteps: rank === 2 ? 4 : 5 },
      { compression: 'int8', slowLinkState: wrongState },
    ].map((options) => {
      try {
        return descent(options) && 'accepted';
      } catch (error) {
        return `${error.name}: ${error.message}`;
      }
    });
    return { errors, inStep: world.allreduceSync(Int32Array.of(rank), { op: 'sum' }) };
  },

  /** Nine steps in two calls of runElastic, each of which has a new world and restores the state. It must come last. */
  async elastic() {
    const straight = await eachMethod(async (options) => {
      const [optimizer, weights] = descent(options);
      await train(optimizer, 0, 9);
      return flat(weights);
    });
    await world.close();
    const fresh = () => ({ w: new Float32Array(1240).fill(rank), b: new Float32Array(7) });
    const state = new ElasticState(await eachMethod(() => ({ weights: fresh(), slowLinkState: new SlowLinkState() })));
    for (const [from, to] of [
      [0, 3],
      [3, 9],
    ]) {
      await runElastic(state, async (next) => {
        for (const [name, { weights, slowLinkState }] of Object.entries(state.values)) {
          await train(descent({ ...METHODS[name], slowLinkState, broadcast: false }, next, weights)[0], from, to);
        }
        await state.commit();
        await next.close();
      });
    }
    return { straight, values: Object.entries(state.values).map(([name, { weights }]) => [name, flat(weights)]) };
  },
};

const results = {};
for (const [name, run] of Object.entries(cases)) results[name] = await run();
report(results);
