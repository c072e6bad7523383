import { intAttribute, product } from '../../onnx/graph.js';
import type { Rules, Site } from '../rule.js';
import { type Convolution, weightGradient } from './conv-weights.js';
import { channelSum } from './normalization.js';
import { axesOf, span, transposedAttributes } from './window.js';

function convolutionAt({ node, inputShape, outputShape }: Site): Convolution {
  const [filters, channels, ...kernel] = inputShape(1);
  const groups = intAttribute(node, 'group', 1);
  const axes = axesOf(node, kernel, inputShape(0), outputShape());
  return { batch: inputShape(0)[0], groups, channels, filters: filters / groups, axes };
}

function inputGradient(site: Site): string {
  const { g, dy, input } = site;
  const { groups, channels, filters, axes } = convolutionAt(site);
  const kernel = axes.map((a) => a.taps);
  const pads = [...axes.map((a) => span(a) - 1 - a.before), ...axes.map((a) => span(a) - 1 - a.after)];
  if (axes.some((a) => a.stride > 1) || pads.some((pad) => pad < 0)) {
    return g.op('ConvTranspose', [dy, input(1)], { group: groups, ...transposedAttributes(axes) });
  }
  // With unit strides this is a convolution by the mirrored kernel, which is quicker than ConvTranspose.
  const taps = product(kernel);
  const swapped = g.transpose(g.reshape(input(1), [groups, filters, channels, taps]), [0, 2, 1, 3]);
  const mirrored = taps === 1 ? swapped : g.slice(swapped, [3], [-1], [-taps - 1], [-1]);
  const weights = g.reshape(mirrored, [groups * channels, filters, ...kernel]);
  return g.op('Conv', [dy, weights], { group: groups, pads, dilations: axes.map((a) => a.dilation) });
}

export const convRules: Rules = {
  Conv: [
    inputGradient,
    (site) => weightGradient(site.g, convolutionAt(site), site.input(0), site.dy),
    ({ g, dy, outputShape }) => channelSum(g, dy, outputShape()),
  ],
};
