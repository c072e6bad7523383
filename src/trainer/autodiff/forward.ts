/** Emits a lowered node's forward pass, in the form that its gradients will build on. */
import type { GraphBuilder } from '../onnx/builder.js';
import { type Dims, intAttribute, type Node, OWN_DOMAIN } from '../onnx/graph.js';
import { emitBatchNorm } from './batch-norm.js';
import { emitNormalizedConv, NORMALIZED_CONV } from './conv/normalized.js';
import { emitConvolution } from './rules/conv.js';

export function emitForward(g: GraphBuilder, node: Node, shape: (value: string) => Dims): void {
  g.scope = `.forward/${node.name}`;
  if (node.domain === OWN_DOMAIN && node.op === NORMALIZED_CONV) {
    emitNormalizedConv(g, node, shape(node.inputs[0]), shape(node.inputs[1])[0]);
  } else if (!node.domain && node.op === 'Conv') {
    emitConvolution(g, node, shape);
  } else if (!node.domain && node.op === 'BatchNormalization' && intAttribute(node, 'training_mode', 0)) {
    emitBatchNorm(g, node, shape(node.inputs[0]));
  } else g.nodes.push(node);
}
