/** Rewrites the few forward nodes whose training form differs from what the file holds. */

import { SealringError } from '../../backend/index.js';
import type { GraphBuilder } from '../onnx/builder.js';
import { DataType, type Dims, describeNode, floatAttribute, intAttribute, type Node } from '../onnx/graph.js';
import type { Facts } from '../onnx/probe.js';
import { settingOf, shapeOf } from '../onnx/probe.js';

/** A batch normalisation's statistics of one batch, and the buffers that keep their running averages. */
export interface Statistics {
  mean: string;
  variance: string;
  /** How many values each channel had. */
  count: string;
  /** Of the mean and of the variance. */
  buffers: readonly string[];
  momentum: number;
}

/** An input that holds 0 for dropped elements and `1 / (1 - ratio)` for the others. */
export interface Mask {
  name: string;
  dims: Dims;
  ratio: number;
}

export interface Lowered {
  nodes: Node[];
  statistics: Statistics[];
  masks: Mask[];
}

export function lower(g: GraphBuilder, forward: readonly Node[], facts: Facts, synchronised: boolean): Lowered {
  const statistics: Statistics[] = [];
  const masks: Mask[] = [];

  const batchNorm = (node: Node): Node => {
    const channels = shapeOf(facts, node.inputs[0])[1];
    const [mean, variance, count] = [channels, channels, 1].map((size) => g.shaped(g.name('statistic'), [size]));
    const momentum = floatAttribute(node, 'momentum', 0.9);
    statistics.push({ mean, variance, count, buffers: node.inputs.slice(3), momentum });
    return {
      ...node,
      outputs: [node.outputs[0], mean, variance, count],
      attributes: { ...node.attributes, synchronised: Number(synchronised) },
    };
  };

  // The runtime's own generator cannot be set to a given step, so masks come from outside.
  const dropout = (node: Node): Node[] => {
    const ratio = settingOf(facts, node, 1)?.[0] ?? 0.5;
    if (!settingOf(facts, node, 2)?.[0] || ratio === 0) return [node];
    const name = g.name('mask');
    const dims = shapeOf(facts, node.inputs[0]);
    masks.push({ name, dims, ratio });
    g.shaped(name, dims);
    const [output, kept] = node.outputs;
    const masked = { ...node, op: 'Mul', inputs: [node.inputs[0], name], outputs: [output], attributes: {} };
    if (!kept) return [masked];
    return [
      masked,
      { op: 'Cast', name: g.name('Cast'), inputs: [name], outputs: [kept], attributes: { to: DataType.bool } },
    ];
  };

  const nodes = forward.flatMap((node): Node | Node[] => {
    g.scope = `/${node.name}`;
    if (node.op === 'Dropout') return dropout(node);
    if (node.op === 'BatchNormalization' && intAttribute(node, 'training_mode', 0)) return batchNorm(node);
    return node;
  });
  return { nodes, statistics, masks };
}

/** Gives a MaxPool that a gradient passes through its second output, which slows it down. */
export function withPlaces(g: GraphBuilder, node: Node): Node {
  if (intAttribute(node, 'storage_order', 0) === 1 && node.outputs[1]) {
    throw new SealringError('ERR_INPUT', `no gradient rule for ${describeNode(node)} with column-major indices`);
  }
  const outputs = [node.outputs[0], node.outputs[1] || g.name('places')];
  return { ...node, outputs, attributes: { ...node.attributes, storage_order: 0 } };
}
