import { floatAttribute, intAttribute, stringAttribute } from '../../onnx/graph.js';
import { broadcasting, bySlope, positive, type Rules, type Site } from '../rule.js';

/** 1 where the input is positive, else `below`. */
function oneOr({ g, input }: Site, below: string | number): string {
  const above = positive(g, input(0));
  return g.plus(above, g.times(g.minus(1, above), below));
}

function between({ g }: Site, x: string, low: string | number, high: string | number): string {
  return g.times(positive(g, g.minus(x, low)), positive(g, g.minus(high, x)));
}

/** 0 on the bounds too, as in PyTorch's ReLU6, whose input is often exactly 0. */
function clipSlope({ g, node, input }: Site): string {
  const aboveLow = positive(g, g.minus(input(0), node.inputs[1] ? input(1) : -Infinity));
  return node.inputs[2] ? g.times(aboveLow, positive(g, g.minus(input(2), input(0)))) : aboveLow;
}

function geluSlope({ g, node, input }: Site): string {
  const x = input(0);
  const square = g.times(x, x);
  if (stringAttribute(node, 'approximate', 'none') === 'none') {
    const cumulative = g.times(g.plus(g.op('Erf', [g.times(x, Math.SQRT1_2)]), 1), 0.5);
    const density = g.times(g.op('Exp', [g.times(square, -0.5)]), 1 / Math.sqrt(2 * Math.PI));
    return g.plus(cumulative, g.times(x, density));
  }
  const linear = Math.sqrt(2 / Math.PI);
  const cubic = 0.044715 * linear;
  const tanh = g.op('Tanh', [g.times(x, g.plus(g.times(square, cubic), linear))]);
  const inner = g.times(g.minus(1, g.times(tanh, tanh)), g.plus(g.times(square, 3 * cubic), linear));
  return g.times(g.plus(g.plus(tanh, 1), g.times(x, inner)), 0.5);
}

function seluSlope(site: Site): string {
  const { g, node, output } = site;
  const gamma = floatAttribute(node, 'gamma', 1.050701);
  const alpha = floatAttribute(node, 'alpha', 1.6732632);
  return g.times(oneOr(site, g.plus(g.over(output(), gamma), alpha)), gamma);
}

function hardSwishSlope(site: Site): string {
  const { g, input } = site;
  const ramp = g.op('HardSigmoid', [input(0)], { alpha: { float: 1 / 6 }, beta: { float: 0.5 } });
  return g.plus(ramp, g.times(between(site, input(0), -3, 3), g.over(input(0), 6)));
}

function mishSlope({ g, input }: Site): string {
  const tanh = g.op('Tanh', [g.op('Softplus', [input(0)])]);
  const inner = g.times(g.minus(1, g.times(tanh, tanh)), g.op('Sigmoid', [input(0)]));
  return g.plus(tanh, g.times(input(0), inner));
}

function softsignSlope({ g, output }: Site): string {
  const rest = g.minus(1, g.op('Abs', [output()]));
  return g.times(rest, rest);
}

const alongAxis = ({ g, node }: Site, x: string): string => g.sum(x, [intAttribute(node, 'axis', -1)], true);
const alpha = ({ node }: Site, fallback: number): number => floatAttribute(node, 'alpha', fallback);

export const activationRules: Rules = {
  Relu: bySlope(({ g, output }) => positive(g, output())),
  LeakyRelu: bySlope((s) => oneOr(s, alpha(s, 0.01))),
  PRelu: [
    (s) => s.g.times(s.dy, oneOr(s, s.input(1))),
    broadcasting(({ g, dy, input }) => g.times(dy, g.op('Min', [input(0), g.floats([0], [])]))),
  ],
  Elu: bySlope((s) => oneOr(s, s.g.plus(s.output(), alpha(s, 1)))),
  Celu: bySlope((s) => oneOr(s, s.g.plus(s.g.over(s.output(), alpha(s, 1)), 1))),
  Selu: bySlope(seluSlope),
  Clip: bySlope(clipSlope),
  Sigmoid: bySlope(({ g, output }) => g.times(output(), g.minus(1, output()))),
  HardSigmoid: bySlope((s) => s.g.times(between(s, s.output(), 0, 1), alpha(s, 0.2))),
  HardSwish: bySlope(hardSwishSlope),
  Tanh: bySlope(({ g, output }) => g.minus(1, g.times(output(), output()))),
  Softplus: bySlope(({ g, input }) => g.op('Sigmoid', [input(0)])),
  Softsign: bySlope(softsignSlope),
  Mish: bySlope(mishSlope),
  Gelu: bySlope(geluSlope),
  Softmax: [(s) => s.g.times(s.output(), s.g.minus(s.dy, alongAxis(s, s.g.times(s.dy, s.output()))))],
  LogSoftmax: [(s) => s.g.minus(s.dy, s.g.times(s.g.op('Exp', [s.output()]), alongAxis(s, s.dy)))],
  // A Dropout in training mode has become a product with a mask by now.
  Dropout: [({ dy }) => dy],
};
