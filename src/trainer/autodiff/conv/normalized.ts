/**
 * A 1×1 convolution that widens its input, with the batch normalisation, shortcut and ReLU that follow it, as one node.
 *
 * The convolution is linear, so the variance of its wide output follows from the covariance of its narrow input. The
 * normalisation is thus known beforehand and goes into the weights. The gradients follow from the same small matrices.
 * Two more products on the narrow input replace some fifteen passes over the wide output, which is never stored.
 *
 * Inputs: `[x, weights, scale, shift, shortcut]`. Outputs, as for batch normalisation: `[y, mean, variance, count]`.
 */
import { product } from '../../arrays.js';
import type { GraphBuilder } from '../../onnx/builder.js';
import { type Dims, intAttribute, type Node } from '../../onnx/graph.js';
import { channelAffine, channelSum, inverseRoot } from '../channels.js';
import { positive, type Rule, type Site } from '../rule.js';
import { direct } from './direct.js';
import type { Convolution } from './method.js';

export const NORMALIZED_CONV = 'NormalizedConv';

/**
 * The most multiplications that the extra products may cost for each element of the output. With more, this method is
 * the slower one on slow cores.
 */
const MOST_EXTRA_PRODUCTS = 64;
/** With fewer pixels in the batch for each channel, the work on the small matrices outweighs what is saved. */
const LEAST_PIXELS_PER_CHANNEL = 16;

export function suitsNormalized({ batch, groups, channels, filters, axes }: Convolution): boolean {
  return (
    groups === 1 &&
    axes.length === 2 &&
    axes.every((axis) => axis.taps === 1 && axis.stride === 1 && axis.input === axis.output) &&
    filters >= 2 * channels &&
    2 * channels * channels <= MOST_EXTRA_PRODUCTS * filters &&
    batch * axes[0].input * axes[1].input >= LEAST_PIXELS_PER_CHANNEL * channels
  );
}

/** The sum over all pixels of `a`'s channels times `b`'s, as `[rows, channels of b]`. `dims` is the shape of `b`. */
function pixelProducts(g: GraphBuilder, a: string, rows: number, b: string, dims: Dims): string {
  const [batch, channels, ...space] = dims;
  const axes = space.map((size) => ({
    input: size,
    output: size,
    taps: 1,
    stride: 1,
    dilation: 1,
    before: 0,
    after: 0,
  }));
  const conv = { batch, groups: 1, channels, filters: rows, axes };
  return g.reshape(direct.weightGradient(g, conv, { x: b, dy: a }), [rows, channels]);
}

const column = (g: GraphBuilder, vector: string): string => g.reshape(vector, [-1, 1]);
const kernel = (g: GraphBuilder, matrix: string, rows: number): string => g.reshape(matrix, [rows, -1, 1, 1]);

/** The backward pass asks for these again, and the builder gives it the forward pass's values. */
function forwardTerms(g: GraphBuilder, node: Node, dims: Dims, filters: number) {
  const channels = dims[1];
  const count = product(dims) / channels;
  const weights = g.reshape(node.inputs[1], [filters, channels]);
  const center = g.over(channelSum(g, node.inputs[0], dims), count);
  const centered = channelAffine(g, node.inputs[0], dims, [center, g.filled(1, [channels]), g.filled(0, [channels])]);
  const covariance = g.over(pixelProducts(g, centered, channels, centered, dims), count);
  /** The covariance of each output channel with each input channel. */
  const crossed = g.matmul(weights, covariance);
  // Rounding can leave a variance of zero just below it.
  const variance = g.op('Relu', [g.sum(g.times(crossed, weights), [1])]);
  const inverse = inverseRoot(g, node, variance);
  const gain = g.times(node.inputs[2], inverse);
  const folded = g.times(weights, column(g, gain));
  return { count, weights, center, centered, crossed, variance, inverse, gain, folded };
}

export function emitNormalizedConv(g: GraphBuilder, node: Node, dims: Dims, filters: number): void {
  const { count, weights, center, centered, variance, folded } = forwardTerms(g, node, dims, filters);
  const [, , , shift, shortcut] = node.inputs;
  const inputs = [centered, kernel(g, folded, filters), shift, ...(shortcut ? [shortcut] : [])];
  const y = g.op('FusedConv', inputs, intAttribute(node, 'relu', 0) ? { activation: 'Relu' } : {}, 'com.microsoft');
  [y, g.sum(g.times(weights, center), [1]), variance, g.floats([count])].forEach((value, i) => {
    g.alias(node.outputs[i], value);
  });
}

function beforeRelu({ g, node, dy, output }: Site): string {
  return intAttribute(node, 'relu', 0) ? g.times(dy, positive(g, output())) : dy;
}

function backwardTerms(site: Site) {
  const { g, node, inputShape, outputShape } = site;
  const [dims, filters] = [inputShape(0), outputShape()[1]];
  const forward = forwardTerms(g, node, dims, filters);
  const dy = beforeRelu(site);
  const products = pixelProducts(g, dy, filters, forward.centered, dims);
  const dShift = channelSum(g, dy, outputShape());
  const dScale = g.times(g.sum(g.times(products, forward.weights), [1]), forward.inverse);
  /** How much each output channel's variance pulls its gradient back. */
  const pull = column(g, g.times(g.times(dScale, forward.inverse), forward.gain));
  return { ...forward, channels: dims[1], filters, dy, products, dShift, dScale, pull };
}

function inputGradient(site: Site): string {
  const { g } = site;
  const { count, channels, weights, centered, folded, dy, dShift, pull } = backwardTerms(site);
  const back = g.transpose(folded, [1, 0]);
  const byVariance = g.matmul(weights, g.times(weights, g.over(pull, -count)), { a: true });
  const byMean = g.sum(g.times(back, g.over(dShift, -count)), [1]);
  const correction = g.op('Conv', [centered, kernel(g, byVariance, channels), byMean]);
  return g.accumulate(correction, g.op('Conv', [dy, kernel(g, back, channels)]));
}

function weightGradient(site: Site): string {
  const { g } = site;
  const { filters, crossed, gain, products, pull } = backwardTerms(site);
  return kernel(g, g.minus(g.times(products, column(g, gain)), g.times(crossed, pull)), filters);
}

export const normalizedConvRule: Rule = [
  inputGradient,
  weightGradient,
  (site) => backwardTerms(site).dScale,
  (site) => backwardTerms(site).dShift,
  beforeRelu,
];
