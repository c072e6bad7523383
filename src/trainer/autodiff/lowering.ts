/** Rewrites the few forward nodes whose training form differs from what the file holds. */

import { SealringError } from '../../backend/index.js';
import { product } from '../arrays.js';
import type { GraphBuilder } from '../onnx/builder.js';
import { DataType, type Dims, describeNode, floatAttribute, intAttribute, type Node } from '../onnx/graph.js';
import type { Facts } from '../onnx/probe.js';
import { settingOf, shapeOf } from '../onnx/probe.js';

/** A batch normalisation's statistics of one batch, and the buffers that keep their running averages. */
export interface Statistic {
  value: string;
  buffer: string;
  momentum: number;
  /** Makes a variance unbiased, as PyTorch's running variance is. */
  correction: number;
}

/** An input that holds 0 for dropped elements and `1 / (1 - ratio)` for the others. */
export interface Mask {
  name: string;
  dims: Dims;
  ratio: number;
}

export interface Lowered {
  nodes: Node[];
  statistics: Statistic[];
  masks: Mask[];
}

export function lower(g: GraphBuilder, forward: readonly Node[], facts: Facts): Lowered {
  const statistics: Statistic[] = [];
  const masks: Mask[] = [];

  const batchNorm = (node: Node): Node => {
    const dims = shapeOf(facts, node.inputs[0]);
    const count = product(dims) / dims[1];
    const momentum = floatAttribute(node, 'momentum', 0.9);
    const outputs = [1, count / Math.max(1, count - 1)].map((correction, i) => {
      const value = g.shaped(g.name('statistic'), [dims[1]]);
      statistics.push({ value, buffer: node.inputs[3 + i], momentum, correction });
      return value;
    });
    // With no momentum the running outputs are the batch's own. The runtime may write over the running inputs.
    const scratch = (): string => g.add('Expand', [g.floats([0], []), g.ints([dims[1]])]);
    return {
      ...node,
      inputs: [...node.inputs.slice(0, 3), scratch(), scratch()],
      outputs: [node.outputs[0], ...outputs],
      attributes: { ...node.attributes, momentum: { float: 0 } },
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
