/** The evaluation form of a graph: what `predict` runs and `exportOnnx` writes. */
import { type Graph, type Node, prune } from './graph.js';

export function inferenceGraph(graph: Graph): Graph {
  const read = new Set(graph.nodes.flatMap((node) => node.inputs));
  const evaluate = (node: Node): Node => {
    if (node.op === 'BatchNormalization') {
      const { training_mode: _, ...attributes } = node.attributes;
      return { ...node, outputs: [node.outputs[0]], attributes };
    }
    if (node.op !== 'Dropout') return node;
    const inputs = [node.inputs[0]];
    if (node.outputs[1] && read.has(node.outputs[1])) return { ...node, inputs };
    return { ...node, op: 'Identity', inputs, outputs: [node.outputs[0]], attributes: {} };
  };
  return prune({ ...graph, nodes: graph.nodes.map(evaluate) });
}
