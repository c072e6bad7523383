import type { GraphBuilder } from '../../onnx/builder.js';
import type { Dims, Node } from '../../onnx/graph.js';
import { direct } from '../conv/direct.js';
import { type Convolution, convolutionOf, type Method } from '../conv/method.js';
import { pointwise } from '../conv/pointwise.js';
import { winograd } from '../conv/winograd.js';
import type { Gradient, Rules } from '../rule.js';
import { channelSum, perChannel } from './normalization.js';

const methodFor = (conv: Convolution): Method => [winograd, pointwise].find((method) => method.suits(conv)) ?? direct;

/** Emits a Conv node's forward pass in the form that its gradients will build on. */
export function emitConvolution(g: GraphBuilder, node: Node, shape: (value: string) => Dims): void {
  const [x, w, bias] = node.inputs;
  const dims = shape(node.outputs[0]);
  const conv = convolutionOf(node, shape(x), shape(w), dims);
  const y = methodFor(conv).forward(g, conv, { x, w });
  if (y === undefined) g.nodes.push(node);
  else if (bias) g.nodes.push({ ...node, op: 'Add', inputs: [y, perChannel(g, bias, dims)], attributes: {} });
  else g.nodes.push({ ...node, op: 'Identity', inputs: [y], attributes: {} });
}

const operandGradient: Gradient = ({ g, node, dy, input, inputShape, outputShape }, index) => {
  const conv = convolutionOf(node, inputShape(0), inputShape(1), outputShape());
  const values = { x: input(0), w: input(1), dy, original: { x: node.inputs[0], w: node.inputs[1] } };
  return methodFor(conv)[index === 0 ? 'inputGradient' : 'weightGradient'](g, conv, values);
};

export const convRules: Rules = {
  Conv: [operandGradient, operandGradient, ({ g, dy, outputShape }) => channelSum(g, dy, outputShape())],
};
