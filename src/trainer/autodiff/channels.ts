/** Sums and products for each channel of values shaped `[batch, channels, …]`. */
import { product } from '../arrays.js';
import type { GraphBuilder } from '../onnx/builder.js';
import { type Dims, floatAttribute, type Node, range } from '../onnx/graph.js';

/** Below this many pixels, a product for each row costs more in calls than it saves in memory traffic. */
const LONG_ROW = 400;

/** Sums over the first axis. ReduceSum takes a slow path when that axis is as short as a batch, and a product does not. */
export function batchSum(g: GraphBuilder, x: string, [batch, ...rest]: Dims): string {
  const ones = g.floats(Array(batch).fill(1), [1, batch]);
  return g.reshape(g.shaped(g.matmul(ones, g.reshape(x, [batch, product(rest)])), [1, product(rest)]), rest);
}

/** Over everything but axis 1. Two steps, because ReduceSum is quick only for trailing axes. */
export function channelSum(g: GraphBuilder, x: string, dims: Dims): string {
  return g.shaped(batchSum(g, g.sum(x, range(dims.length).slice(2)), dims.slice(0, 2)), [dims[1]]);
}

export function channelDot(g: GraphBuilder, a: string, b: string, dims: Dims): string {
  const [batch, channels] = dims;
  const pixels = product(dims.slice(2));
  if (pixels < LONG_ROW) return channelSum(g, g.times(a, b), dims);
  const rows = [batch, channels, 1, pixels];
  return batchSum(g, g.matmul(g.reshape(a, rows), g.reshape(b, rows), { b: true }), [batch, channels]);
}

/** `(x - center) * scale + shift` for each channel, in one pass. */
export function channelAffine(
  g: GraphBuilder,
  x: string,
  dims: Dims,
  [center, scale, shift]: readonly string[],
): string {
  return g.op('BatchNormalization', [x, scale, shift, center, g.filled(1, [dims[1]])], { epsilon: { float: 0 } });
}

/** Shapes a vector so that it broadcasts along axis 1. */
export const perChannel = (g: GraphBuilder, vector: string, dims: Dims): string =>
  g.reshape(vector, dims.slice(1).fill(1, 1));

/** One over the deviation, with the `epsilon` of a normalising node. */
export const inverseRoot = (g: GraphBuilder, node: Node, variance: string): string =>
  g.op('Reciprocal', [g.op('Sqrt', [g.plus(variance, floatAttribute(node, 'epsilon', 1e-5))])]);
