import { expect, test } from 'vitest';
import { AdamW } from '../../src/trainer/optim/adamw.js';
import { type ScheduleName, schedule } from '../../src/trainer/optim/schedule.js';
import { SGD } from '../../src/trainer/optim/sgd.js';

const sgd = { learningRate: 0.1, weightDecay: 0.01 };

// The weights that PyTorch 1.13's optimizers reach in the same five steps.
test.each([
  ['SGD', SGD, sgd, [0.858074, -7.587142, 0.621413]],
  ['SGD with momentum', SGD, { ...sgd, momentum: 0.9 }, [0.514337, -21.964382, 0.653601]],
  ['Nesterov', SGD, { ...sgd, momentum: 0.9, nesterov: true }, [0.633798, -171.627701, 0.763808]],
  ['AdamW', AdamW, { learningRate: 0.1, weightDecay: 0.05, epsilon: 1e-3 }, [0.637456, -2.446568, 0.527729]],
])('%s follows PyTorch, and leaves a parameter without a gradient alone', (_, Optimizer, options, expected) => {
  const parameters = new Map(Object.entries({ used: Float32Array.of(1, -2, 0.5), idle: Float32Array.of(7) }));
  const weights = parameters.get('used') as Float32Array;
  const optimizer = new Optimizer(parameters, options);
  for (let step = 0; step < 5; step++) optimizer.step(new Map([['used', weights.map((w) => w * w - step / 4)]]));
  for (const [i, value] of expected.entries()) expect(weights[i] / value).toBeCloseTo(1, 5);
  expect(parameters.get('idle')).toEqual(Float32Array.of(7));
});

test('bad settings and gradients are refused', () => {
  const parameters = new Map([['w', new Float32Array(2)]]);
  expect(() => new SGD(parameters, { learningRate: NaN })).toThrow(/learningRate/);
  expect(() => new SGD(parameters, { ...sgd, nesterov: true })).toThrow(/momentum/);
  expect(() => new SGD(parameters, sgd).step(new Map([['w', new Float32Array(3)]]))).toThrow(/"w" has 2 elements/);
});

test.each<[ScheduleName, number | undefined, number[]]>([
  ['one-cycle', undefined, [0.08, 2, 1, 0]],
  ['cosine', 0.2, [0.08, 2, 1, 0]],
  ['linear', undefined, [2, 1.6, 0.8, 0]],
  ['step', undefined, [2, 2, 0.2, 0.02]],
  ['constant', 0.4, [0.08, 1.04, 2, 2]],
])('the %s schedule', (name, warmup, expected) => {
  const rates = [0, 0.2, 0.6, 1].map(schedule(name, { peak: 2, warmup }));
  expect(rates).toEqual(expected.map((rate) => expect.closeTo(rate, 9)));
});
