/** Brings a file's graph to one form: the newest opset, no Constant nodes, and one initializer for each parameter. */
import { GraphBuilder } from './builder.js';
import { type Attribute, floatsOf, floatTensor, type Graph, intTensor, type Tensor } from './graph.js';
import { upgrade } from './upgrade.js';

function constantOf(value: Attribute | undefined): Tensor | undefined {
  if (value === undefined || typeof value === 'string') return undefined;
  if (typeof value === 'number') return intTensor([value], []);
  if ('tensor' in value) return value.tensor;
  if ('float' in value) return floatTensor([value.float], []);
  return 'floats' in value ? floatTensor(value.floats) : intTensor(value);
}

/** The least that a mask subtracts: BERT's value. */
const MASKED = -10_000;

function isAdditiveMask(tensor: Tensor): boolean {
  const values = floatsOf(tensor);
  return values.every((value) => value === 0 || value <= MASKED) && values.some((value) => value !== 0);
}

export function normalize(graph: Graph, opset: number, fromPyTorch: boolean, notes: string[]): Graph {
  const g = new GraphBuilder(`sealring.opset${opset}`);
  const weights = new Map(graph.weights);
  const constants = new Map(graph.constants);

  // PyTorch's newer exporter stores literals, such as the 0.5 of `x * 0.5`, as initializers with these names.
  for (const [name, tensor] of graph.weights) {
    if (!fromPyTorch || !/^(val|scalar_tensor_default)(_\d+)*$/.test(name)) continue;
    weights.delete(name);
    constants.set(name, tensor);
  }

  // ONNX does not mark buffers. An attention mask shows itself by the huge negative numbers that it adds.
  const masks = [...weights].filter(([, tensor]) => isAdditiveMask(tensor));
  for (const [name, tensor] of masks) {
    weights.delete(name);
    constants.set(name, tensor);
  }
  if (masks.length > 0) {
    const more = masks.length > 1 ? ` (and ${masks.length - 1} more)` : '';
    notes.push(`"${masks[0][0]}"${more} holds only 0 and huge negative numbers, so it is kept fixed as a mask`);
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
