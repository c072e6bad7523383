// Every public call for three ranks, with data that tells the ranks and the calls apart, and ways to spoil each.
import * as tf from '@tensorflow/tfjs';
import { agreeSync, allgatherValueSync, averageMetrics, broadcastOptimizerState, DistributedOptimizer } from 'sealring';
import * as tfjs from 'sealring/tfjs';

tf.enableProdMode();

const RANKS = [0, 1, 2];
const SUM = { op: 'sum' };
/** What `rank` gives to call number `turn`. */
const valueFor = (rank, turn) => 100 * turn + 3 * rank;
const sumOf = (turn) => 300 * turn + 9;
const three = (value) => new Float32Array(3).fill(value);
const each = (turn) => RANKS.map((rank) => valueFor(rank, turn));
const gathered = (turn) => each(turn).flatMap((value) => [...three(value)]);

const throwing = (key) =>
  Object.defineProperty({}, key, {
    enumerable: true,
    get() {
      throw new Error('a getter of the user');
    },
  });
const withOptions =
  (more) =>
  ([data, options]) => [data, { ...options, ...more }];
const withData =
  (change) =>
  ([data, options]) => [change(data), options];

const OPTION_SPOILS = {
  'null options': ([data]) => [data, null],
  'a misspelt option': withOptions({ nmae: 'x', root_rank: 0 }),
};
const NAME_SPOILS = {
  'name: null': withOptions({ name: null }),
  "name: ''": withOptions({ name: '' }),
  'a name that throws': ([data]) => [data, throwing('name')],
};
const ARRAY_SPOILS = {
  'a plain array': withData((data) => [...data]),
  'a proxy': withData((data) => new Proxy(data, {})),
};
const OUT_SPOILS = { 'an out of another type': withOptions({ out: new Int8Array(3) }) };
const LIST_SPOILS = {
  'no list': withData(([first]) => first),
  'a shorter list': withData((list) => list.slice(1)),
  'a longer list': withData((list) => [...list, three(0)]),
  'an empty list': withData(() => []),
  'a bad second array': withData(([first]) => [first, 'b']),
  'too few outs': withOptions({ out: [three(0)] }),
};
const GRADIENT_SPOILS = {
  'a wrong length': ([{ a }]) => [{ a, b: new Float32Array(4) }],
  'an unknown name': ([gradients]) => [{ ...gradients, z: three(0) }],
  'no gradients': () => [undefined],
};

/** Calls that come asynchronous, blocking and named: their data, options, result on a rank, and spoils. */
const COLLECTIVES = {
  allreduce: [three, SUM, (turn) => three(sumOf(turn)), { ...ARRAY_SPOILS, ...OUT_SPOILS }],
  reduce: [three, SUM, (turn, rank) => three(rank ? valueFor(rank, turn) : sumOf(turn)), ARRAY_SPOILS],
  reduceScatter: [three, SUM, (turn) => [sumOf(turn)], OUT_SPOILS],
  allgather: [three, {}, gathered, OUT_SPOILS],
  gather: [three, {}, (turn, rank) => (rank ? [] : gathered(turn)), { 'no such root': withOptions({ root: 3 }) }],
  broadcast: [three, { root: 1 }, (turn) => three(valueFor(1, turn)), ARRAY_SPOILS],
  scatter: [three, { root: 1 }, (turn) => [valueFor(1, turn)], OUT_SPOILS],
  alltoall: [three, {}, (turn) => ({ data: each(turn), splits: [1, 1, 1] }), { splits: withOptions({ splits: [3] }) }],
  ...Object.fromEntries(
    Object.entries({
      groupedAllreduce: [SUM, (turn) => three(sumOf(turn))],
      groupedReduceScatter: [SUM, (turn) => [sumOf(turn)]],
      groupedAllgather: [{}, gathered],
    }).map(([call, [options, result]]) => [
      call,
      [(value) => [three(value), three(value + 50)], options, (turn) => [turn, turn + 0.5].map(result), LIST_SPOILS],
    ]),
  ),
  sparseAllreduce: [
    (value) => ({ indices: Int32Array.of(5), values: three(value) }),
    SUM,
    (turn) => ({ indices: [5], values: three(sumOf(turn)) }),
    { 'no rows': withData(() => null) },
  ],
  broadcastObject: [Number, { root: 1 }, (turn) => valueFor(1, turn), { 'no such root': withOptions({ root: -1 }) }],
  allgatherObject: [Number, {}, each, {}],
};

/**
 * `args(value, turn)` makes the arguments from this rank's value, `make(tools, ...args)` makes the call, and
 * `result(turn, rank)` is what it must give. Each of `spoils` turns good arguments into bad ones.
 */
export const CALLS = {};

for (const [call, [data, options, result, spoils]] of Object.entries(COLLECTIVES)) {
  const variant = (method, more, nameSpoils) => ({
    args: (value) => [data(value), { ...options, ...more }],
    make: ({ world }, ...args) => world[method](...args),
    result,
    spoils: { ...spoils, ...OPTION_SPOILS, ...nameSpoils },
  });
  CALLS[call] = variant(call, {}, NAME_SPOILS);
  CALLS[`${call}Sync`] = variant(`${call}Sync`, {}, { 'a name': withOptions({ name: 'x' }) });
  CALLS[`named ${call}`] = variant(call, { name: call }, NAME_SPOILS);
}

for (const twin of ['', 'Sync']) {
  CALLS[`barrier${twin}`] = {
    args: () => [],
    make: async ({ world }) => void (await world[`barrier${twin}`]()),
    result: () => undefined,
    spoils: {},
  };
  CALLS[`broadcastParameters${twin}`] = {
    args: (value) => [{ w: three(value) }, { root: 2 }],
    async make({ world }, parameters, options) {
      await world[`broadcastParameters${twin}`](parameters, options);
      return parameters.w;
    },
    result: (turn) => three(valueFor(2, turn)),
    spoils: { 'a plain array': withData(() => ({ w: [1] })), ...OPTION_SPOILS },
  };
  CALLS[`send${twin} and recv${twin}`] = {
    args: (value) => [three(value)],
    async make({ world }, data) {
      const sending = (async () => world[`send${twin}`](data, (world.rank + 1) % 3))();
      const receiving = (async () => world[`recv${twin}`](three(0), (world.rank + 2) % 3))();
      await Promise.allSettled([sending, receiving]);
      await sending;
      return receiving;
    },
    result: (turn, rank) => three(valueFor((rank + 2) % 3, turn)),
    spoils: ARRAY_SPOILS,
  };
}

const gradientCall = (make, spoils = GRADIENT_SPOILS) => ({
  args: (value) => [{ a: three(value), b: three(value) }],
  async make(tools, gradients) {
    await make(tools.optimizer, gradients);
    return tools.applied;
  },
  result: (turn) => [sumOf(turn), sumOf(turn)],
  spoils,
});

const withVariable = async (value, work) => {
  const variable = tf.variable(tf.scalar(value));
  await work(variable);
  return variable.arraySync();
};

Object.assign(CALLS, {
  split: {
    args: (_value, turn) => [turn],
    make: async ({ world }, color) => (await world.split(color)).size,
    result: () => 3,
    spoils: { 'a fraction': () => [0.5] },
  },
  step: gradientCall((optimizer, gradients) => optimizer.step(gradients)),
  stepSync: gradientCall((optimizer, gradients) => optimizer.stepSync(gradients)),
  synchronize: gradientCall(async (optimizer, gradients) => {
    await optimizer.synchronize(gradients);
    await optimizer.step();
  }),
  // The bucket of `b` has left when `a` is refused.
  push: gradientCall(
    (optimizer, gradients) => {
      for (const name of ['b', 'a']) optimizer.push(name, gradients[name]);
      return optimizer.step();
    },
    { 'a wrong length': ([{ b }]) => [{ a: new Float32Array(4), b }] },
  ),
  broadcastState: {
    args: (value) => [value, { root: 1 }],
    make({ optimizer }, value, options) {
      optimizer.parameters.get('a').fill(value);
      optimizer.broadcastState(options);
      return optimizer.parameters.get('a');
    },
    result: (turn) => three(valueFor(1, turn)),
    spoils: OPTION_SPOILS,
  },
  broadcastOptimizerState: {
    args: (value) => [{ state: { m: three(value) } }, { root: 1 }],
    make({ world }, optimizer, options) {
      broadcastOptimizerState(world, optimizer, options);
      return optimizer.state.m;
    },
    result: (turn) => three(valueFor(1, turn)),
    spoils: { 'a frozen state': withData(({ state }) => ({ state: Object.freeze(state) })) },
  },
  allgatherValueSync: {
    args: (value) => [value],
    make: ({ world }, value) => allgatherValueSync(world, value),
    result: each,
    spoils: { 'a function': () => [() => {}] },
  },
  agreeSync: {
    args: (_value, turn) => [new Map([['turn', `${turn}`]])],
    make: ({ world }, facts) => agreeSync(world, facts).get('turn'),
    result: String,
    spoils: { 'no map': () => [{}] },
  },
  averageMetrics: {
    args: (loss) => [{ loss }],
    make: ({ world }, metrics) => averageMetrics(world, metrics),
    result: (turn) => ({ loss: sumOf(turn) / 3 }),
    spoils: {},
  },
  applyGradients: {
    args: (value) => [tf.scalar(value)],
    make({ descent, variable }, gradient) {
      variable.assign(tf.scalar(0));
      descent.applyGradients({ [variable.name]: gradient });
      return variable.arraySync();
    },
    result: (turn) => -sumOf(turn),
    spoils: {
      'a wrong shape': () => [tf.zeros([2])],
      'no tensor': () => [[1]],
      'a disposed tensor': ([tensor]) => [tensor.dispose() ?? tensor],
    },
  },
  broadcastVariables: {
    args: (value) => [value, { root: 1 }],
    make: ({ world }, value, options) => withVariable(value, (own) => tfjs.broadcastVariables(world, [own], options)),
    result: (turn) => valueFor(1, turn),
    spoils: { 'no such root': withOptions({ root: 7 }) },
  },
  'tfjs broadcastOptimizerState': {
    args: (value) => [tf.train.sgd(value), { root: 1 }],
    async make({ world }, optimizer, options) {
      await tfjs.broadcastOptimizerState(world, optimizer, options);
      return optimizer.learningRate;
    },
    result: (turn) => valueFor(1, turn),
    spoils: { 'a broken optimizer': withData((sgd) => Object.assign(sgd, { getClassName: null })) },
  },
});

let variables = 0;

/** What the calls work on. Making it is a collective. */
export function toolsFor(world) {
  const tools = { world, variable: tf.variable(tf.scalar(0), true, `x${variables++}`) };
  const step = (gradients) => (tools.applied = [...gradients.values()].map(([first]) => first));
  const parameters = { a: three(0), b: three(0) };
  tools.optimizer = new DistributedOptimizer(world, { parameters, step }, { ...SUM, bucketBytes: 0, broadcast: false });
  tools.descent = tfjs.distributeOptimizer(world, tf.train.sgd(1), SUM);
  return tools;
}

const plain = (value) => JSON.stringify(value, (_key, each) => (ArrayBuffer.isView(each) ? [...each] : each));

/** Gives `right`, the error's code, `refused` for an error of another class, or what was wrong. */
export async function outcomeOf(tools, name, turn, spoil = (args) => args) {
  const { args, make, result } = CALLS[name];
  const { rank } = tools.world;
  const given = spoil(args(valueFor(rank, turn), turn));
  try {
    const [got, expected] = [await make(tools, ...given), result(turn, rank)].map(plain);
    return got === expected ? 'right' : `${got} in place of ${expected}`;
  } catch (error) {
    return error.code?.startsWith?.('ERR_') && error.name === 'SealringError' ? error.code : 'refused';
  }
}
