import { setTimeout as sleep } from 'node:timers/promises';
import { averageMetrics, broadcastOptimizerState, DistributedOptimizer, init } from 'sealring';
import { report } from './report.js';

const world = await init();
const { rank } = world;
const filled = (length, value) => new Float32Array(length).fill(value);
const failureOf = async (work) => {
  try {
    await work();
  } catch (error) {
    return error;
  }
};

/** An optimizer that only records the first element of each gradient that it is given. */
function recorder(options, parameters = { a: filled(3, 0), b: filled(1001, 0), c: filled(1, 0) }) {
  const steps = [];
  const step = (gradients) => steps.push(Object.fromEntries([...gradients].map(([name, [first]]) => [name, first])));
  return [new DistributedOptimizer(world, { parameters, step }, options), steps];
}
const all = (value) => ({ a: filled(3, value), b: filled(1001, 2 * value), c: filled(1, 3 * value) });

const cases = {
  async start() {
    const entries = Object.entries({ x: filled(2, rank + 5), y: Float64Array.of(rank + 0.1) });
    const state = rank === 0 ? { 'momentum.x': filled(2, 9), count: 4 } : { stale: filled(1, 1) };
    const parameters = new Map(rank === 1 ? entries.reverse() : entries);
    const inner = { parameters, state, learningRate: rank + 1, step() {} };
    const optimizer = new DistributedOptimizer(world, inner);
    const reduced = await optimizer.synchronize({ x: filled(2, rank), y: Float64Array.of(rank * 2 ** -30 + 1) });
    return { ...Object.fromEntries(parameters), state, rate: inner.learningRate, reduced: Object.fromEntries(reduced) };
  },

  async fusion() {
    const [optimizer, steps] = recorder();
    const before = world.stats().collectives;
    await optimizer.step(all(rank));
    const collectives = world.stats().collectives - before;
    optimizer.stepSync(all(2 * rank));
    return { steps, collectives };
  },

  async early() {
    const [optimizer, steps] = recorder({ bucketBytes: 0, op: 'sum' });
    optimizer.push('c', filled(1, rank));
    await world.barrier();
    const beforeStep = optimizer.gradients.get('c')[0];
    for (const name of rank === 0 ? ['a', 'b'] : ['b', 'a']) optimizer.push(name, all(rank)[name]);
    await optimizer.step();
    return { beforeStep, steps };
  },

  async gates() {
    const [optimizer, steps] = recorder({ bucketBytes: 0 });
    const gates = optimizer.buckets.map(() => ({ flag: new Int32Array(1), value: 1 }));
    optimizer.pushWhen(gates);
    await sleep(20);
    for (const view of optimizer.gradients.values()) view.fill(10 * rank);
    gates[0].flag[0] = 1;
    const first = optimizer.buckets[0].data;
    for (const deadline = Date.now() + 10_000; first[0] !== 10 && Date.now() < deadline; ) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
    const whileBlocked = optimizer.buckets.map(({ data }) => data[0]);
    for (const gate of gates) gate.flag[0] = 1;
    await optimizer.step();
    return { whileBlocked, steps };
  },

  /** `a` is orthogonal among the ranks and `b` is equal. Both are written after the calls were made. */
  async gatedOps() {
    const results = [];
    for (const options of [{ compression: 'bf16', op: 'sum' }, { op: 'adasum' }]) {
      const [optimizer] = recorder(options, { a: filled(3, 0), b: filled(2, 0) });
      const gate = { flag: new Int32Array(1), value: 1 };
      optimizer.pushWhen([gate]);
      await sleep(20);
      optimizer.gradients.get('a')[rank] = rank + 1;
      optimizer.gradients.get('b').fill(4);
      gate.flag[0] = 1;
      results.push(Object.fromEntries(await optimizer.synchronize()));
    }
    return results;
  },

  async missing() {
    const [optimizer, steps] = recorder();
    await optimizer.step(all(7));
    await optimizer.step(rank === 1 ? { a: filled(3, 6), b: null } : {});
    return steps;
  },

  async accumulation() {
    const [optimizer, steps] = recorder({ backwardPassesPerStep: 2 });
    const applied = [];
    for (const gradients of [all(rank), { a: filled(3, 10) }, { c: filled(1, 1) }, { c: filled(1, rank) }]) {
      applied.push(await optimizer.step(gradients));
    }
    const [averaging, averaged] = recorder({ backwardPassesPerStep: 2, averageAggregatedGradients: true });
    for (const value of [rank, 5]) {
      for (const view of averaging.gradients.values()) view.fill(value);
      await averaging.step(averaging.gradients);
    }
    return { applied, steps, averaged };
  },

  async clipping() {
    const gradients = { a: Float32Array.of(3 + 100 * (rank - 1), 0, 0), c: filled(1, -4) };
    const [byNorm, normSteps] = recorder({ clipNorm: 2.5 });
    const [byValue, valueSteps] = recorder({ clipValue: 3.5 });
    await byNorm.step(gradients);
    await byValue.step(gradients);
    return { norm: byNorm.gradientNorm, steps: [...normSteps, ...valueSteps] };
  },

  async compression() {
    const sealed = [];
    const steps = [];
    for (const compression of ['none', 'fp16']) {
      const [optimizer, recorded] = recorder({ compression }, { a: filled(100_000, 0) });
      const before = world.stats().sealedBytes;
      await optimizer.step({ a: filled(100_000, rank) });
      sealed.push(world.stats().sealedBytes - before);
      steps.push(...recorded);
    }
    return { sealed, steps };
  },

  async join() {
    const [optimizer, steps] = recorder({ op: 'sum' });
    for (let step = 0; step <= rank; step++) await optimizer.step({ c: filled(1, 10 ** rank) });
    return { followed: await optimizer.join(), steps };
  },

  async metrics() {
    return averageMetrics(world, { loss: [1, NaN, 5][rank] }, { weight: [3, 0, 1][rank] });
  },

  /** First the last rank has joined, then the first, then all but one. */
  async metricsWithJoin() {
    const means = [];
    for (const joined of [[2], [0], [0, 1]]) {
      if (!joined.includes(rank)) means.push(await averageMetrics(world, { loss: 10 ** rank }, { weight: rank + 1 }));
      await world.join();
    }
    return means.map(({ loss }) => loss);
  },

  async badOnOneRank() {
    const stateOn = (bad, state) => ({ state: rank === bad ? state : {} });
    const errors = [
      await failureOf(() => broadcastOptimizerState(world, stateOn(0, { adam: { m: filled(1, 0) } }))),
      await failureOf(() => broadcastOptimizerState(world, stateOn(2, { m: [1, 2] }), { root: 2 })),
      await failureOf(() => broadcastOptimizerState(world, stateOn(1, filled(1, 0)))),
      await failureOf(() => recorder({}, { w: rank === 1 ? [1] : filled(1, 0) })),
      await failureOf(() => averageMetrics(world, { loss: rank === 2 ? '1' : 1 })),
    ];
    return { errors, next: await world.broadcastObject(rank + 7) };
  },

  async misspelt() {
    const errors = [
      await failureOf(() => recorder({ backwardPassesperStep: 4 })),
      await failureOf(() => recorder({ named_parameters: {} })),
      await failureOf(() => recorder({ clip_norm: 1 })),
      await failureOf(() => recorder()[0].broadcastState({ root_rank: 1 })),
      await failureOf(() => averageMetrics(world, { loss: 1 }, { weights: 2 })),
    ];
    return errors.map((error) => `${error?.name}: ${error?.message.split('; ')[1]}`);
  },

  /** Work is counted as look-ups in sets and maps, which does not depend on the machine's speed. */
  async manyParameters() {
    const lookups = [];
    for (const count of [2000, 20_000]) {
      const parameters = new Map(Array.from({ length: count }, (_, i) => [`p${i}`, filled(1, 0)]));
      const [optimizer, steps] = recorder({}, parameters);
      const originals = [Set.prototype.has, Map.prototype.get];
      let calls = 0;
      [Set.prototype.has, Map.prototype.get] = originals.map(
        (original) =>
          function (key) {
            calls++;
            return original.call(this, key);
          },
      );
      for (let i = count - 1; i >= 0; i--) optimizer.push(`p${i}`, filled(1, i * rank));
      [Set.prototype.has, Map.prototype.get] = originals;
      await optimizer.step();
      lookups.push({ calls, right: Object.values(steps[0]).filter((mean, i) => mean === i).length });
    }
    return lookups;
  },

  async mistakes() {
    const [optimizer, steps] = recorder();
    const errors = [
      await failureOf(() => recorder({}, { w: filled(rank === 2 ? 5 : 4, 0) })),
      await failureOf(() => recorder({ clipNorm: rank === 1 ? 1 : undefined })),
      await failureOf(() => optimizer.step({ a: filled(3, 100), z: filled(1, 0) })),
      await failureOf(() => optimizer.step({ a: filled(4, 0) })),
      await failureOf(() => optimizer.step({ a: [1, 2, 3] })),
      await failureOf(() => optimizer.step()),
      await failureOf(() => [1, 2].map((value) => optimizer.push('c', filled(1, value)))),
    ];
    await optimizer.step();
    return { errors, steps };
  },
};

const results = {};
for (const [name, run] of Object.entries(cases)) results[name] = await run();
report(results);
