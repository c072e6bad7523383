import type { GraphBuilder } from '../../onnx/builder.js';
import { type Dims, intAttribute, type Node, range, stringAttribute } from '../../onnx/graph.js';
import { channelSum, perChannel } from '../channels.js';
import { direct } from '../conv/direct.js';
import { type Convolution, convolutionOf, type Method, outputSpace } from '../conv/method.js';
import { pointwise } from '../conv/pointwise.js';
import { winograd } from '../conv/winograd.js';
import type { Gradient, Rules, Site } from '../rule.js';
import { axesOfTransposed } from '../window.js';

const methodFor = (conv: Convolution): Method => [winograd, pointwise].find((method) => method.suits(conv)) ?? direct;

/** Emits a Conv node's forward pass in the form that its gradients will build on. */
export function emitConvolution(g: GraphBuilder, node: Node, shape: (value: string) => Dims): void {
  const [x, w, bias] = node.inputs;
  const dims = shape(node.outputs[0]);
  const conv = convolutionOf(node, shape(x), shape(w), dims);
  const y = methodFor(conv).forward(g, conv, { x, w });
  const { gain: _, ...attributes } = node.attributes;
  if (y === undefined) g.nodes.push({ ...node, attributes });
  else if (bias) g.nodes.push({ ...node, op: 'Add', inputs: [y, perChannel(g, bias, dims)], attributes: {} });
  else g.alias(node.outputs[0], y);
}

const operandGradient: Gradient = ({ g, node, dy, input, inputShape, outputShape }, index) => {
  const conv = convolutionOf(node, inputShape(0), inputShape(1), outputShape());
  const method = methodFor(conv);
  const values = { x: input(0), w: input(1), dy, original: { x: node.inputs[0], w: node.inputs[1] } };
  const gain = stringAttribute(node, 'gain', '');
  if (gain === '') return method[index === 0 ? 'inputGradient' : 'weightGradient'](g, conv, values);

  // The normalisation after this node has left its last factor out of `dy`; see fusion.ts.
  const byFilter = (kernel: string): string => g.times(kernel, g.reshape(gain, [...inputShape(1)].fill(1, 1)));
  if (index === 1) return byFilter(method.weightGradient(g, conv, values));
  const w = byFilter(values.w);
  return method.inputGradient(g, conv, { ...values, w, original: { ...values.original, w } });
};

/** A ConvTranspose is the input gradient of this convolution, which leads from its output to its input. */
function mirrorOf({ node, inputShape, outputShape }: Site): Convolution {
  const [filters, channels, ...kernel] = inputShape(1);
  const groups = intAttribute(node, 'group', 1);
  const axes = axesOfTransposed(node, kernel, inputShape(0), outputShape());
  return { batch: inputShape(0)[0], groups, channels, filters: filters / groups, axes };
}

function transposedInputGradient(site: Site): string {
  const { g, dy, input } = site;
  const conv = mirrorOf(site);
  const { groups, axes } = conv;
  const result = g.op('Conv', [dy, input(1)], {
    group: groups,
    strides: axes.map((axis) => axis.stride),
    dilations: axes.map((axis) => axis.dilation),
    pads: [...axes.map((axis) => axis.before), ...axes.map((axis) => Math.max(0, axis.after))],
  });
  if (axes.every((axis) => -axis.after < axis.stride)) return result;
  // Padding of the output that is as wide as a stride has made room for more windows than there were inputs.
  const spatial = range(axes.length + 2).slice(2);
  return g.slice(result, spatial, Array(axes.length).fill(0), outputSpace(conv));
}

const biasGradient: Gradient = ({ g, dy, outputShape }) => channelSum(g, dy, outputShape());

export const convRules: Rules = {
  Conv: [operandGradient, operandGradient, biasGradient],
  ConvTranspose: [
    transposedInputGradient,
    (site) => direct.weightGradient(site.g, mirrorOf(site), { x: site.dy, dy: site.input(0) }),
    biasGradient,
  ],
};
