/** Writes out operators that ONNX defines by simpler ones, so that they need no gradient rules of their own. */
import type { GraphBuilder } from './builder.js';
import { DataType, floatAttribute, intAttribute, type Node } from './graph.js';
import type { Upgrade } from './old-node.js';

/** The last step of a written-out node, which takes over its name and its output. */
const endingIn = (node: Node, op: string, inputs: string[]): Node => ({ ...node, op, inputs, attributes: {} });

/** Before opset 21, the scale and the bias had a value for each group, and not for each channel. */
export const groupNormalization: Upgrade = ({ g, node, opset }) => {
  const [x, scale, bias] = node.inputs;
  const groups = intAttribute(node, 'num_groups', 1);
  const [ones, zeros] = [1, 0].map((value) => g.floats(new Array<number>(groups).fill(value)));
  const epsilon = { float: floatAttribute(node, 'epsilon', 1e-5) };
  const grouped = g.op('Reshape', [
    x,
    g.op('Concat', [g.op('Shape', [x], { end: 1 }), g.ints([groups, -1])], { axis: 0 }),
  ]);
  const normal = g.op('InstanceNormalization', [grouped, ones, zeros], { epsilon });
  const shape = g.op('Shape', [x]);
  const rows = g.op('Concat', [g.op('Shape', [x], { end: 2 }), g.ints([-1])], { axis: 0 });
  const scaled = g.times(opset >= 21 ? g.op('Reshape', [normal, rows]) : normal, g.reshape(scale, [-1, 1]));
  return endingIn(node, 'Reshape', [g.plus(scaled, g.reshape(bias, [-1, 1])), shape]);
};

export const rmsNormalization: Upgrade = ({ g, node }) => {
  const [x, scale] = node.inputs;
  const axis = intAttribute(node, 'axis', -1);
  const rows = g.op('Flatten', [x], { axis });
  const meanSquare = g.op('ReduceMean', [g.times(rows, rows), g.ints([1])]);
  const normal = g.over(rows, g.op('Sqrt', [g.plus(meanSquare, floatAttribute(node, 'epsilon', 1e-5))]));
  return endingIn(node, 'Mul', [g.op('Reshape', [normal, g.op('Shape', [x])]), scale]);
};

export const swish: Upgrade = ({ g, node }) => {
  const [x] = node.inputs;
  return endingIn(node, 'Mul', [x, g.op('Sigmoid', [g.times(x, floatAttribute(node, 'alpha', 1))])]);
};

const sizeOf = (g: GraphBuilder, x: string, axis: number): string => g.op('Shape', [x], { start: axis, end: axis + 1 });
const joined = (g: GraphBuilder, ...sizes: string[]): string => g.op('Concat', sizes, { axis: 0 });

/** Gives keys or values as many heads as the queries have, each repeated for its group. */
function forEachHead(g: GraphBuilder, x: string, queries: string): string {
  const [heads, one] = [sizeOf(g, queries, 1), g.ints([1])];
  const copies = joined(g, g.over(heads, sizeOf(g, x, 1)), one, one);
  const repeated = g.op('Expand', [g.op('Unsqueeze', [x, g.ints([2])]), copies]);
  return g.op('Reshape', [repeated, joined(g, sizeOf(g, x, 0), heads, g.op('Shape', [x], { start: 2 }))]);
}

/** A mask is added to the scores, unless it is boolean. The graph does not say which, but only a boolean turns 2 into 1. */
function maskAsBias(g: GraphBuilder, mask: string): string {
  const asFloat = (value: string): string => g.op('Cast', [value], { to: DataType.float });
  const equals = (value: string, number: number): string => g.op('Equal', [asFloat(value), g.floats([number], [])]);
  const isBoolean = equals(g.op('CastLike', [g.floats([2], []), mask]), 1);
  // The 1 that a boolean mask adds to all the scores that are left changes no softmax.
  return g.op('Where', [g.op('And', [isBoolean, equals(mask, 0)]), g.floats([-Infinity], []), asFloat(mask)]);
}

/** The form that PyTorch writes: four axes, and no cache. Any other stays as it is, and has no gradient rule. */
export const attention: Upgrade = ({ g, node }) => {
  const [queries, keys, values, mask, ...cache] = node.inputs;
  const isPlain = ![...cache, ...node.outputs.slice(1)].some(Boolean) && !floatAttribute(node, 'softcap', 0);
  const hasWindow = ['left_window_size', 'right_window_size'].some((name) => intAttribute(node, name, -1) >= 0);
  if (!isPlain || hasWindow || 'q_num_heads' in node.attributes) return node;
  const products = g.op('MatMul', [queries, g.transpose(forEachHead(g, keys, queries), [0, 1, 3, 2])]);
  let scores =
    'scale' in node.attributes
      ? g.times(products, floatAttribute(node, 'scale', 1))
      : g.over(products, g.op('Sqrt', [g.op('Cast', [sizeOf(g, queries, 3)], { to: DataType.float })]));
  if (mask) scores = g.plus(scores, maskAsBias(g, mask));
  if (intAttribute(node, 'is_causal', 0)) {
    const blocked = g.op('Expand', [g.floats([-Infinity], []), g.op('Shape', [products], { start: 2 })]);
    scores = g.plus(scores, g.op('Trilu', [blocked, g.ints([1], [])], { upper: 1 }));
  }
  const weights = g.op('Softmax', [scores], { axis: -1 });
  return { ...endingIn(node, 'MatMul', [weights, forEachHead(g, values, queries)]), outputs: [node.outputs[0]] };
};
