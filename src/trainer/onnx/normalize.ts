/** Brings a file's graph to one form: one opset, no Constant nodes, and one initializer for each parameter. */
import { GraphBuilder } from './builder.js';
import { type Attribute, floatTensor, type Graph, intTensor, makersOf, type Tensor } from './graph.js';
import { partOfSplit } from './sequences.js';
import { upgrade } from './upgrade.js';

function constantOf(value: Attribute | undefined): Tensor | undefined {
  if (value === undefined || typeof value === 'string') return undefined;
  if (typeof value === 'number') return intTensor([value], []);
  if ('tensor' in value) return value.tensor;
  if ('float' in value) return floatTensor([value.float], []);
  return 'floats' in value ? floatTensor(value.floats) : intTensor(value);
}

/** PyTorch's newer exporter stores literals, such as the 0.5 of `x * 0.5`, as initializers with these names. */
export const isLiteralName = (name: string): boolean => /^(val|scalar_tensor_default)(_\d+)*$/.test(name);

/** `guessesRoles` is for a file from PyTorch that does not list its parameters. */
export function normalize(graph: Graph, opset: number, guessesRoles: boolean): Graph {
  const g = new GraphBuilder(`sealring.opset${opset}`);
  const weights = new Map(graph.weights);
  const constants = new Map(graph.constants);

  for (const [name, tensor] of graph.weights) {
    if (!guessesRoles || !isLiteralName(name)) continue;
    weights.delete(name);
    constants.set(name, tensor);
  }

  const stored = (name: string) => weights.get(name) ?? constants.get(name);
  const makers = makersOf(graph.nodes);
  for (const node of graph.nodes) {
    const [output] = node.outputs;
    const constant = node.op === 'Constant' ? constantOf(Object.values(node.attributes)[0]) : undefined;
    // PyTorch stores equal parameters once, such as the zero biases of a fresh model. They must train apart.
    const original = guessesRoles && node.op === 'Identity' ? weights.get(node.inputs[0]) : undefined;
    const sequence = node.op === 'SequenceAt' ? makers.get(node.inputs[0]) : undefined;
    if (constant) constants.set(output, constant);
    else if (original) weights.set(output, { ...original, bytes: original.bytes.slice() });
    else if (sequence?.op === 'SplitToSequence') g.nodes.push(partOfSplit({ g, node, opset, stored }, sequence));
    else g.nodes.push(upgrade({ g, node, opset, stored }));
  }
  return { ...graph, nodes: g.nodes, weights, constants: new Map([...constants, ...g.constants]) };
}
