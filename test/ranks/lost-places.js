// Calls that fail on rank 1 alone, or on all ranks, each followed by one that is alike. Rank r gives 100 × step + r.
import { DistributedOptimizer, init, keepPlace } from 'sealring';
import { report } from './report.js';

const world = await init({ timeout: 30 });
const { rank } = world;
const SUM = { op: 'sum' };
const data = (step, length = 1) => new Float32Array(length).fill(100 * step + rank);
const flat = (arrays) => arrays.flatMap((array) => [...array]);

/** The results of steps 1 to 3. `work(step, isBad)` is to go wrong in step 2 on the `culprits`. */
async function steps(work, culprits = [1]) {
  const results = [];
  for (const step of [1, 2, 3]) {
    try {
      results.push(await work(step, step === 2 && culprits.includes(rank)));
    } catch (error) {
      results.push(error.code ?? error.name);
    }
  }
  return results;
}

function recording(group, options, mayThrow = () => {}) {
  const inner = {
    parameters: { w: new Float32Array(1) },
    step(gradients) {
      mayThrow();
      this.parameters.w[0] = gradients.get('w')[0];
    },
  };
  return [new DistributedOptimizer(group, inner, options), inner.parameters.w];
}

function training(group, culprits, options) {
  const [optimizer, w] = recording(group, options);
  return steps(async (step, isBad) => {
    await optimizer.step({ w: data(step, isBad ? 2 : 1) });
    return w[0];
  }, culprits);
}

const namedGroup = (group, spoil, culprits) =>
  steps(async (step, isBad) => {
    const args = [[data(step), data(step)], { ...SUM, name: 'g' }];
    return flat(await group.groupedAllreduce(...(isBad ? spoil(...args) : args)));
  }, culprits);

const shortOut = (method, at) => (group) =>
  steps(async (step, isBad) => {
    const out = isBad ? [3, 3].with(at, 1).map((length) => new Float32Array(length)) : undefined;
    // An `out` that fits would skip the exchange of lengths, so these differ from rank to rank.
    const mine = () => data(step, [2, 0, 1][rank]);
    return flat(await group[method]([mine(), mine()], { out }))[5];
  });

const listOf = (method, length, options) => (group) =>
  steps(async (step, isBad) => {
    const arrays = [data(step, 3), data(step, 3)].slice(0, isBad ? length : 2);
    return flat(await group[method](arrays, options))[0];
  });

const badName = (name) => (group) =>
  steps(async (step, isBad) => (await group.allreduce(data(step), isBad ? { ...SUM, name } : SUM))[0]);

const cases = {
  'a short first out': shortOut('groupedAllgatherSync', 0),
  'a short last out': shortOut('groupedAllgatherSync', 1),
  'a short first out, not blocking': shortOut('groupedAllgather', 0),

  'a gradient of the wrong length': (group) => training(group),
  'a gradient of the wrong length, under int8': (group) => training(group, [1], { compression: 'int8' }),
  'a gradient of the wrong length everywhere': (group) => training(group, [0, 1, 2]),
  'a gradient of the wrong length in a pass that sends nothing'(group) {
    const [optimizer] = recording(group, { backwardPassesPerStep: 3 });
    return steps((step, isBad) => optimizer.step({ w: data(step, isBad ? 2 : 1) })).then(async (results) => [
      ...results,
      await group.barrier().catch(({ code }) => code),
    ]);
  },
  'a wrapped optimizer that throws before an average'(group) {
    let throws = false;
    const [optimizer] = recording(group, { localSteps: 2 }, () => throws && BigInt(0.5));
    return steps((step, isBad) => {
      throws = isBad;
      return optimizer.step({ w: data(step) });
    });
  },
  async 'a refused push on one rank and a refused step on the others'(group) {
    const [optimizer, w] = recording(group);
    return steps(async (step, isBad) => {
      if (isBad) optimizer.push('w', data(step, 2));
      await optimizer.step({ w: data(step, step === 2 ? 2 : 1) });
      return w[0];
    });
  },

  'a shorter groupedReduceScatter': listOf('groupedReduceScatter', 1, SUM),
  'a shorter groupedAllgather': listOf('groupedAllgather', 1),
  'an empty groupedAllreduce': listOf('groupedAllreduce', 0, SUM),
  'name: null': badName(null),
  "name: ''": badName(''),
  'name: 7': badName(7),

  'a named group that is no list': (group) => namedGroup(group, ([first], options) => [first, options]),
  'a named group with a bad out': (group) => namedGroup(group, (list, options) => [list, { ...options, out: [] }]),
  'a shorter named group': (group) => namedGroup(group, ([first], options) => [[first], options]),
  'a longer named group': (group) => namedGroup(group, (list, options) => [[...list, data(9), data(9)], options]),
  'an empty named group': (group) => namedGroup(group, (_, options) => [[], options]),
  'a named group that is no list anywhere': (group) => namedGroup(group, (_, options) => [7, options], [0, 1, 2]),

  /** Rank 1 makes its second call before its first has ended; the others wait in between. */
  async 'a name that is still in flight'(group) {
    const call = (step) =>
      group.allreduce(data(step), { ...SUM, name: 'x' }).then(
        ([sum]) => sum,
        ({ code }) => code,
      );
    const first = rank === 1 ? call(1) : await call(1);
    const second = await call(2);
    return [await first, second, await call(3)];
  },

  /** Rank 2 has joined, and must answer the others as they find out how long their lists were. */
  async 'a shorter named group beside a joined rank'(group) {
    const results = rank === 2 ? [] : await namedGroup(group, ([first], options) => [[first], options]);
    if (rank < 2) results.push(await group.groupedAllreduce([]), flat(await group.groupedAllgather([data(4)])));
    await group.join();
    return results;
  },

  "a user's own collective": (group) =>
    steps((step, isBad) =>
      keepPlace(group, 'two sums', async () => {
        await group.allreduce(data(step), SUM);
        if (isBad) throw new RangeError('between the sums');
        return (await group.allreduce(data(step), SUM))[0];
      }),
    ),
};

const results = {};
for (const [name, run] of Object.entries(cases)) {
  const group = await world.split(0);
  results[name] = await run(group);
  await world.barrier();
  await group.close();
}
await world.close();
report(results);
