/** Writes out operators that ONNX defines by simpler ones, so that they need no gradient rules of their own. */
import { floatAttribute, intAttribute, type Node } from './graph.js';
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
