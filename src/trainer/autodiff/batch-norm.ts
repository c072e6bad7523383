/**
 * Batch normalisation in training mode. Lowering has given the node the outputs `[y, mean, variance, count]`, which
 * describe this rank's batch, or all ranks' batches together if it is marked `synchronised`.
 */
import { product } from '../arrays.js';
import type { GraphBuilder } from '../onnx/builder.js';
import {
  DataType,
  type Dims,
  floatAttribute,
  intAttribute,
  type Node,
  OWN_DOMAIN,
  stringAttribute,
} from '../onnx/graph.js';
import { SUM_OVER_RANKS } from '../onnx/stages.js';
import { channelAffine, channelDot, channelSum, inverseRoot, perChannel } from './channels.js';
import type { Rule, Site } from './rule.js';

const isSynchronised = (node: Node): boolean => intAttribute(node, 'synchronised', 0) === 1;
const epsilonOf = (node: Node) => ({ float: floatAttribute(node, 'epsilon', 1e-5) });
const asDouble = (g: GraphBuilder, x: string): string => g.op('Cast', [x], { to: DataType.double });
const asFloat = (g: GraphBuilder, x: string): string => g.op('Cast', [x], { to: DataType.float });

/** Adds up float64 vectors over all ranks, in one collective. */
function sumOverRanks(g: GraphBuilder, vectors: readonly string[], length: number): string[] {
  const sums = g.op(SUM_OVER_RANKS, [g.op('Concat', vectors, { axis: 0 })], {}, OWN_DOMAIN);
  return vectors.map((_, i) => g.slice(sums, [0], [i * length], [(i + 1) * length]));
}

export function emitBatchNorm(g: GraphBuilder, node: Node, dims: Dims): void {
  const [x, scale, shift] = node.inputs;
  const ownCount = g.floats([product(dims) / dims[1]]);
  // With no momentum the running outputs are the batch's own. The runtime may write over the running inputs.
  const scratch = (): string => g.add('Expand', [g.floats([0], []), g.ints([dims[1]])]);
  const inputs = [x, scale, shift, scratch(), scratch()];
  const outputs = isSynchronised(node)
    ? ['y', 'mean', 'variance'].map((hint) => g.name(hint))
    : node.outputs.slice(0, 3);
  g.nodes.push({
    ...node,
    inputs,
    outputs,
    attributes: { epsilon: epsilonOf(node), training_mode: 1, momentum: { float: 0 } },
  });
  if (isSynchronised(node)) emitSynchronised(g, node, dims, [outputs[1], outputs[2], ownCount]);
  else g.alias(node.outputs[3], ownCount);
  const gain = stringAttribute(node, 'gain', '');
  if (gain !== '') g.alias(gain, g.times(scale, inverseRoot(g, node, node.outputs[2])));
}

/** `own` holds the mean, variance and count of this rank's batch. */
function emitSynchronised(g: GraphBuilder, node: Node, dims: Dims, own: readonly string[]): void {
  // The variance is the mean of squares minus the squared mean. In float64, that difference keeps all the digits that
  // float32 holds.
  const [ownMean, ownVariance, weight] = own.map((value) => asDouble(g, value));
  const ownSquares = g.times(g.plus(ownVariance, g.times(ownMean, ownMean)), weight);
  const [sum, squares, count] = sumOverRanks(g, [g.times(ownMean, weight), ownSquares, weight], dims[1]);
  const mean = g.over(sum, count);
  const variance = g.op('Relu', [asFloat(g, g.minus(g.over(squares, count), g.times(mean, mean)))]);
  const y = g.op('BatchNormalization', [...node.inputs.slice(0, 3), asFloat(g, mean), variance], {
    epsilon: epsilonOf(node),
  });
  [y, asFloat(g, mean), variance, asFloat(g, count)].forEach((value, i) => {
    g.alias(node.outputs[i], value);
  });
}

function terms({ g, node, dy, input, output, inputShape }: Site) {
  const dims = inputShape(0);
  const training = intAttribute(node, 'training_mode', 0) === 1;
  const [mean, variance] = training ? [output(1), output(2)] : [input(3), input(4)];
  const inverse = inverseRoot(g, node, variance);
  const dShift = channelSum(g, dy, dims);
  const dScale = g.times(g.minus(channelDot(g, dy, input(0), dims), g.times(mean, dShift)), inverse);
  return { dims, training, mean, inverse, dShift, dScale };
}

function inputGradient(site: Site): string {
  const { g, node, dy, input, output } = site;
  const { dims, training, mean, inverse, ...own } = terms(site);
  const gain = perChannel(g, g.times(input(1), inverse), dims);
  if (!training) return g.times(dy, gain);
  // Every rank's loss depends on this rank's input through the statistics, so their sums are taken over all ranks.
  const sums = [own.dScale, own.dShift];
  const [dScale, dShift] = isSynchronised(node)
    ? sumOverRanks(
        g,
        sums.map((sum) => asDouble(g, sum)),
        dims[1],
      ).map((sum) => asFloat(g, sum))
    : sums;
  const share = g.over(-1, output(3));
  const slope = g.times(g.times(dScale, inverse), share);
  const unscaled = g.plus(dy, channelAffine(g, input(0), dims, [mean, slope, g.times(dShift, share)]));
  // The convolution before this node may have taken the last factor over; see fusion.ts.
  return 'gain' in node.attributes ? unscaled : g.times(unscaled, gain);
}

export const batchNormRule: Rule = [inputGradient, (site) => terms(site).dScale, (site) => terms(site).dShift];
