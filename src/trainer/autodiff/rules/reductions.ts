import { product } from '../../arrays.js';
import { type Dims, intAttribute, range } from '../../onnx/graph.js';
import { type Rules, type Site, wrapAxis } from '../rule.js';

function reducedAxes({ node, setting, inputShape }: Site): Dims {
  const rank = inputShape(0).length;
  const axes = setting(1) ?? [];
  if (axes.length > 0) return axes.map((axis) => wrapAxis(axis, rank));
  return intAttribute(node, 'noop_with_empty_axes', 0) ? [] : range(rank);
}

/** Puts the reduced axes back into a value of the output's shape, so that it broadcasts against the input. */
function kept(site: Site, value: string, axes: Dims = reducedAxes(site)): string {
  const dims = site.inputShape(0).map((size, axis) => (axes.includes(axis) ? 1 : size));
  return site.g.reshape(value, dims);
}

export function spread({ g, inputShape }: Site, value: string): string {
  return g.op('Expand', [value, g.ints(inputShape(0))]);
}

/** Elements that tie for the maximum or minimum share the gradient. */
export function extremeGradient(site: Site, axes: Dims): string {
  const { g, dy, input, output } = site;
  const hits = g.indicator('Equal', input(0), kept(site, output(), axes));
  return g.times(hits, g.over(kept(site, dy, axes), g.sum(hits, axes, true)));
}

function normGradient(site: Site): string {
  const { g, dy, input, output } = site;
  const nonZero = g.plus(output(), g.indicator('Equal', output(), 0));
  return g.times(input(0), kept(site, g.over(dy, nonZero)));
}

export const reductionRules: Rules = {
  ReduceSum: [(s) => spread(s, kept(s, s.dy))],
  ReduceMean: [(s) => spread(s, kept(s, s.g.times(s.dy, product(s.outputShape()) / product(s.inputShape(0)))))],
  ReduceMax: [(s) => extremeGradient(s, reducedAxes(s))],
  ReduceMin: [(s) => extremeGradient(s, reducedAxes(s))],
  ReduceSumSquare: [(s) => s.g.times(s.input(0), kept(s, s.g.times(s.dy, 2)))],
  ReduceL1: [(s) => s.g.times(s.g.op('Sign', [s.input(0)]), kept(s, s.dy))],
  ReduceL2: [normGradient],
  ReduceLogSumExp: [(s) => s.g.times(s.g.op('Exp', [s.g.minus(s.input(0), kept(s, s.output()))]), kept(s, s.dy))],
};
