import { product } from '../../arrays.js';
import type { GraphBuilder } from '../../onnx/builder.js';
import { type Dims, floatAttribute, intAttribute, range } from '../../onnx/graph.js';
import { broadcasting, type Rules, type Site, sumTo, wrapAxis } from '../rule.js';

/** Below this many pixels, a product for each row costs more in calls than it saves in memory traffic. */
const LONG_ROW = 400;

/** Over everything but axis 1. Two steps, because ReduceSum is quick only for leading or trailing axes. */
export function channelSum(g: GraphBuilder, x: string, dims: Dims): string {
  return g.shaped(g.sum(g.sum(x, range(dims.length).slice(2)), [0]), [dims[1]]);
}

function channelDot(g: GraphBuilder, a: string, b: string, dims: Dims): string {
  const [batch, channels] = dims;
  const pixels = product(dims.slice(2));
  if (pixels < LONG_ROW) return channelSum(g, g.times(a, b), dims);
  const rows = [batch, channels, 1, pixels];
  const dots = g.matmul(g.reshape(a, rows), g.reshape(b, rows), { b: true });
  return g.sum(g.reshape(dots, [batch, channels]), [0]);
}

/** `(x - center) * scale + shift` for each channel, in one pass. */
function channelAffine(g: GraphBuilder, x: string, dims: Dims, center: string, scale: string, shift: string): string {
  return g.op('BatchNormalization', [x, scale, shift, center, g.filled(1, [dims[1]])], { epsilon: { float: 0 } });
}

export const perChannel = (g: GraphBuilder, vector: string, dims: Dims): string =>
  g.reshape(vector, dims.slice(1).fill(1, 1));

const inverseRoot = ({ g, node }: Site, variance: string): string =>
  g.op('Reciprocal', [g.op('Sqrt', [g.plus(variance, floatAttribute(node, 'epsilon', 1e-5))])]);

/** In training mode the forward node was changed to put out the batch's own mean and variance. */
function batchNormTerms(site: Site) {
  const { g, node, dy, input, output } = site;
  const dims = site.inputShape(0);
  const training = intAttribute(node, 'training_mode', 0) === 1;
  const mean = training ? output(1) : input(3);
  const inverse = inverseRoot(site, training ? output(2) : input(4));
  const dShift = channelSum(g, dy, dims);
  const dScale = g.times(g.minus(channelDot(g, dy, input(0), dims), g.times(mean, dShift)), inverse);
  return { dims, training, mean, inverse, dShift, dScale };
}

function batchNormInputGradient(site: Site): string {
  const { g, dy, input } = site;
  const { dims, training, mean, inverse, dShift, dScale } = batchNormTerms(site);
  const gain = perChannel(g, g.times(input(1), inverse), dims);
  if (!training) return g.times(dy, gain);
  const share = -dims[1] / product(dims);
  const slope = g.times(g.times(dScale, inverse), share);
  const correction = channelAffine(g, input(0), dims, mean, slope, g.times(dShift, share));
  return g.times(g.plus(dy, correction), gain);
}

/** Standardises the input over `axes`, and gives the way back for a gradient of the result. */
function standardized(site: Site, axes: Dims): { value: string; back(gradient: string): string } {
  const { g, input } = site;
  const mean = (x: string): string => g.op('ReduceMean', [x, g.ints(axes)]);
  const centered = g.minus(input(0), mean(input(0)));
  const inverse = inverseRoot(site, mean(g.times(centered, centered)));
  const value = g.times(centered, inverse);
  const back = (d: string): string =>
    g.times(g.minus(g.minus(d, mean(d)), g.times(value, mean(g.times(d, value)))), inverse);
  return { value, back };
}

function layer(site: Site): ReturnType<typeof standardized> {
  const rank = site.inputShape(0).length;
  return standardized(site, range(rank).slice(wrapAxis(intAttribute(site.node, 'axis', -1), rank)));
}

const instance = (site: Site): ReturnType<typeof standardized> =>
  standardized(site, range(site.inputShape(0).length).slice(2));

export const normalizationRules: Rules = {
  BatchNormalization: [batchNormInputGradient, (s) => batchNormTerms(s).dScale, (s) => batchNormTerms(s).dShift],
  LayerNormalization: [
    (s) => layer(s).back(s.g.times(s.dy, s.input(1))),
    broadcasting((s) => s.g.times(s.dy, layer(s).value)),
    (s) => sumTo(s.g, s.dy, s.outputShape(), s.inputShape(2)),
  ],
  InstanceNormalization: [
    (s) => instance(s).back(s.g.times(s.dy, perChannel(s.g, s.input(1), s.inputShape(0)))),
    (s) => channelDot(s.g, s.dy, instance(s).value, s.inputShape(0)),
    (s) => channelSum(s.g, s.dy, s.inputShape(0)),
  ],
};
