import { DataType } from '../../onnx/graph.js';
import { broadcasting, bySlope, type Rules, type Site } from '../rule.js';

const passed = broadcasting(({ dy }) => dy);

/** Inputs that tie for the maximum or minimum share the gradient. */
const extreme = broadcasting(({ g, node, dy, input, output }, index) => {
  const hits = node.inputs.map((_, i) => g.indicator('Equal', input(i), output()));
  return g.times(g.over(dy, g.op('Sum', hits)), hits[index]);
});

function powerSlope({ g, input }: Site): string {
  const exponent = g.op('Cast', [input(1)], { to: DataType.float });
  // x⁰ is flat, even at 0, where x⁻¹ is not finite.
  const lowered = g.plus(g.minus(exponent, 1), g.indicator('Equal', exponent, 0));
  return g.times(g.op('Pow', [input(0), lowered]), exponent);
}

function exponentSlope({ g, input, output }: Site): string {
  return g.times(output(), g.op('Log', [g.plus(input(0), g.indicator('Equal', input(0), 0))]));
}

export const arithmeticRules: Rules = {
  Add: [passed, passed],
  Sub: [passed, (s, index) => s.g.op('Neg', [passed(s, index)])],
  Mul: broadcasting(({ g, dy, input }, index) => g.times(dy, input(1 - index))),
  Div: [
    broadcasting(({ g, dy, input }) => g.over(dy, input(1))),
    broadcasting(({ g, dy, input, output }) => g.op('Neg', [g.times(g.over(dy, input(1)), output())])),
  ],
  Pow: [broadcasting((s) => s.g.times(s.dy, powerSlope(s))), broadcasting((s) => s.g.times(s.dy, exponentSlope(s)))],
  Sum: passed,
  Mean: (s, index) => s.g.over(passed(s, index), s.node.inputs.length),
  Max: extreme,
  Min: extreme,
  Where: [
    null,
    broadcasting(({ g, dy, input }) => g.op('Where', [input(0), dy, g.floats([0], [])])),
    broadcasting(({ g, dy, input }) => g.op('Where', [input(0), g.floats([0], []), dy])),
  ],
  Neg: [({ g, dy }) => g.op('Neg', [dy])],
  Abs: bySlope(({ g, input }) => g.op('Sign', [input(0)])),
  Sqrt: bySlope(({ g, output }) => g.over(0.5, output())),
  Reciprocal: bySlope(({ g, output }) => g.op('Neg', [g.times(output(), output())])),
  Exp: bySlope(({ output }) => output()),
  Log: [({ g, dy, input }) => g.over(dy, input(0))],
  Sin: bySlope(({ g, input }) => g.op('Cos', [input(0)])),
  Cos: bySlope(({ g, input }) => g.op('Neg', [g.op('Sin', [input(0)])])),
  Erf: bySlope(({ g, input }) =>
    g.times(g.op('Exp', [g.op('Neg', [g.times(input(0), input(0))])]), 2 / Math.sqrt(Math.PI)),
  ),
};
