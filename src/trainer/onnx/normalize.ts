/** Brings a file's graph to one form: the newest opset, no Constant nodes, and one initializer for each parameter. */
import { GraphBuilder } from './builder.js';
import {
  type Attribute,
  floatTensor,
  type Graph,
  intAttribute,
  intsAttribute,
  intTensor,
  type Node,
  type Tensor,
} from './graph.js';

function constantOf(value: Attribute | undefined): Tensor | undefined {
  if (value === undefined || typeof value === 'string') return undefined;
  if (typeof value === 'number') return intTensor([value], []);
  if ('tensor' in value) return value.tensor;
  if ('float' in value) return floatTensor([value.float], []);
  return 'floats' in value ? floatTensor(value.floats) : intTensor(value);
}

/** Covers the changes from opset 13 on to the operators that have gradient rules. */
function upgrade(g: GraphBuilder, node: Node, opset: number): Node {
  if (node.domain) return node;
  if (node.op.startsWith('Reduce') && 'axes' in node.attributes) {
    const { axes: _, ...attributes } = node.attributes;
    return { ...node, inputs: [node.inputs[0], g.ints(intsAttribute(node, 'axes', []))], attributes };
  }
  if (node.op === 'Split' && opset < 18 && !node.inputs[1]) {
    return { ...node, attributes: { ...node.attributes, num_outputs: node.outputs.length } };
  }
  if (node.op === 'BatchNormalization') {
    const training = opset < 14 ? node.outputs.length > 1 : intAttribute(node, 'training_mode', 0) === 1;
    const outputs = node.outputs.slice(0, training ? 3 : 1);
    return { ...node, outputs, attributes: { ...node.attributes, training_mode: Number(training) } };
  }
  return node;
}

export function normalize(graph: Graph, opset: number, producer: string): Graph {
  const g = new GraphBuilder(`sealring.opset${opset}`);
  const weights = new Map(graph.weights);
  const constants = new Map(graph.constants);
  const fromPyTorch = producer === 'pytorch';

  // PyTorch's newer exporter stores literals, such as the 0.5 of `x * 0.5`, as initializers with these names.
  for (const [name, tensor] of graph.weights) {
    if (!fromPyTorch || !/^(val|scalar_tensor_default)(_\d+)*$/.test(name)) continue;
    weights.delete(name);
    constants.set(name, tensor);
  }

  const nodes = graph.nodes.flatMap((node) => {
    const [output] = node.outputs;
    const constant = node.op === 'Constant' ? constantOf(Object.values(node.attributes)[0]) : undefined;
    // PyTorch stores equal parameters once, such as the zero biases of a fresh model. They must train apart.
    const original = fromPyTorch && node.op === 'Identity' ? weights.get(node.inputs[0]) : undefined;
    if (constant) constants.set(output, constant);
    else if (original) weights.set(output, { ...original, bytes: original.bytes.slice() });
    else return [upgrade(g, node, opset)];
    return [];
  });
  return { ...graph, nodes, weights, constants: new Map([...constants, ...g.constants]) };
}
