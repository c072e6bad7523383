/** Brings a file's graph to one form: the newest opset, no Constant nodes, and one initializer for each parameter. */
import { GraphBuilder } from './builder.js';
import { type Attribute, floatTensor, type Graph, intTensor, type Tensor } from './graph.js';
import { upgrade } from './upgrade.js';

function constantOf(value: Attribute | undefined): Tensor | undefined {
  if (value === undefined || typeof value === 'string') return undefined;
  if (typeof value === 'number') return intTensor([value], []);
  if ('tensor' in value) return value.tensor;
  if ('float' in value) return floatTensor([value.float], []);
  return 'floats' in value ? floatTensor(value.floats) : intTensor(value);
}

export function normalize(graph: Graph, opset: number, fromPyTorch: boolean): Graph {
  const g = new GraphBuilder(`sealring.opset${opset}`);
  const weights = new Map(graph.weights);
  const constants = new Map(graph.constants);

  // PyTorch's newer exporter stores literals, such as the 0.5 of `x * 0.5`, as initializers with these names.
  for (const [name, tensor] of graph.weights) {
    if (!fromPyTorch || !/^(val|scalar_tensor_default)(_\d+)*$/.test(name)) continue;
    weights.delete(name);
    constants.set(name, tensor);
  }

  const stored = (name: string) => weights.get(name) ?? constants.get(name);
  for (const node of graph.nodes) {
    const [output] = node.outputs;
    const constant = node.op === 'Constant' ? constantOf(Object.values(node.attributes)[0]) : undefined;
    // PyTorch stores equal parameters once, such as the zero biases of a fresh model. They must train apart.
    const original = fromPyTorch && node.op === 'Identity' ? weights.get(node.inputs[0]) : undefined;
    if (constant) constants.set(output, constant);
    else if (original) weights.set(output, { ...original, bytes: original.bytes.slice() });
    else g.nodes.push(upgrade({ g, node, opset, stored }));
  }
  return { ...graph, nodes: g.nodes, weights, constants: new Map([...constants, ...g.constants]) };
}
