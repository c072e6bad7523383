/** The ways to compute a convolution and its gradients share one form, and one is chosen by shape. */
import type { GraphBuilder } from '../../onnx/builder.js';
import { type Dims, intAttribute, type Node } from '../../onnx/graph.js';
import { type Axis, axesOf } from '../window.js';

export interface Convolution {
  batch: number;
  groups: number;
  /** Of the input and of the output, in one group. */
  channels: number;
  filters: number;
  axes: readonly Axis[];
}

export interface Operands {
  x: string;
  w: string;
}

export interface Backward extends Operands {
  dy: string;
  /** The operands as `forward` got them. Emitting the same nodes on these finds the forward pass's results again. */
  original: Operands;
}

export interface Method {
  suits(conv: Convolution): boolean;
  /** Without the bias. Undefined keeps the runtime's own `Conv`. */
  forward(g: GraphBuilder, conv: Convolution, operands: Operands): string | undefined;
  inputGradient(g: GraphBuilder, conv: Convolution, values: Backward): string;
  weightGradient(g: GraphBuilder, conv: Convolution, values: Backward): string;
}

export function convolutionOf(node: Node, input: Dims, weights: Dims, output: Dims): Convolution {
  const [filters, channels, ...kernel] = weights;
  const groups = intAttribute(node, 'group', 1);
  return { batch: input[0], groups, channels, filters: filters / groups, axes: axesOf(node, kernel, input, output) };
}

export const inputSpace = ({ axes }: Convolution): number[] => axes.map((axis) => axis.input);
export const outputSpace = ({ axes }: Convolution): number[] => axes.map((axis) => axis.output);
