/** What a gradient rule is given, and the helpers that rules share. */
import type { GraphBuilder } from '../onnx/builder.js';
import { type Dims, type Node, range, sameDims } from '../onnx/graph.js';

/** One node of the forward pass, seen from the backward pass. All shapes are known. */
export interface Site {
  g: GraphBuilder;
  node: Node;
  /** The gradient of the first output. */
  dy: string;
  /** The gradient of any output, if it has one. */
  outputGradient(index: number): string | undefined;
  /** A forward value. Read these, not `node.inputs`: they hold back the work on them until `dy` is ready. */
  input(index: number): string;
  output(index?: number): string;
  inputShape(index: number): Dims;
  outputShape(index?: number): Dims;
  /** The numbers in an input such as `axes`, or undefined if it was left out. */
  setting(index: number): readonly number[] | undefined;
}

/** Emits the gradient of input `index`, in that input's shape, and returns its name. */
export type Gradient = (site: Site, index: number) => string;

/** One entry per input; inputs with `null` or no entry pass no gradient. A bare function serves every input. */
export type Rule = readonly (Gradient | null)[] | Gradient;

export type Rules = Readonly<Record<string, Rule>>;

export const wrapAxis = (axis: number, rank: number): number => (axis < 0 ? axis + rank : axis);

/** Undoes broadcasting from `to` to `from`. */
export function sumTo(g: GraphBuilder, x: string, from: Dims, to: Dims): string {
  if (sameDims(from, to)) return x;
  const extra = from.length - to.length;
  const axes = range(from.length).filter((axis) => from[axis] !== (axis < extra ? 1 : to[axis - extra]));
  return g.reshape(g.sum(x, axes), to);
}

/** For a gradient that is worked out in the shape of the output. */
export function broadcasting(gradient: Gradient): Gradient {
  return (site, index) => sumTo(site.g, gradient(site, index), site.outputShape(), site.inputShape(index));
}

/** For a function of one element, given its derivative. */
export const bySlope = (slope: (site: Site) => string): Rule => [(site) => site.g.times(site.dy, slope(site))];

/**
 * 1 where `x` is positive, and 0 elsewhere. It is computed in one vectorised pass, as a ramp so steep that no normal
 * float lies on its slope.
 */
export function positive(g: GraphBuilder, x: string): string {
  return g.op('HardSigmoid', [x], { alpha: { float: 3e38 }, beta: { float: 0 } });
}
