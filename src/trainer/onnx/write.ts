/** Turns a graph into the bytes of an ONNX file. */

import { SealringError } from '../../backend/index.js';
import { writeOutput } from '../../common/output-file.js';
import { type Attribute, type Graph, OPSET, type Tensor, type ValueInfo } from './graph.js';
import { AttributeKind, encodeWire } from './schema.js';

const IR_VERSION = 10;
const PROTOBUF_LIMIT = 2 ** 31 - 2 ** 24;

const wireTensor = (name: string, { type, dims, bytes }: Tensor): object => ({ name, type, dims, raw: bytes });

function wireAttribute([name, value]: [string, Attribute]): object {
  if (typeof value === 'number') return { name, kind: AttributeKind.int, int: value };
  if (typeof value === 'string') return { name, kind: AttributeKind.text, text: Buffer.from(value) };
  if ('float' in value) return { name, kind: AttributeKind.float, float: value.float };
  if ('floats' in value) return { name, kind: AttributeKind.floats, floats: value.floats };
  if ('tensor' in value) return { name, kind: AttributeKind.tensor, tensor: wireTensor('', value.tensor) };
  return { name, kind: AttributeKind.ints, ints: value };
}

function wireValue({ name, type, dims }: ValueInfo): object {
  if (type === undefined) return { name };
  const shape = dims && { dims: dims.map((d) => (typeof d === 'number' ? { size: d } : d ? { name: d } : {})) };
  return { name, type: { tensor: { element: type, shape } } };
}

/** The operators that came after `OPSET`, with the opset of their present form. */
const LATER_OPERATORS: ReadonlyMap<string, number> = new Map([
  ['RotaryEmbedding', 23],
  ['Attention', 24],
  ['TensorScatter', 24],
  ['BitCast', 26],
  ['CumProd', 26],
]);

const opsetFor = ({ nodes }: Graph): number =>
  nodes.reduce((opset, { op, domain }) => Math.max(opset, (!domain && LATER_OPERATORS.get(op)) || 0), OPSET);

export function encodeModel(graph: Graph, opset: number = opsetFor(graph)): Uint8Array {
  const domains = new Set(graph.nodes.flatMap((node) => (node.domain ? [node.domain] : [])));
  return encodeWire({
    irVersion: IR_VERSION,
    producer: 'sealring',
    opsets: [{ domain: '', version: opset }, ...[...domains].map((domain) => ({ domain, version: 1 }))],
    metadata: Object.entries(graph.metadata ?? {}).map(([key, value]) => ({ key, value })),
    graph: {
      name: 'main',
      nodes: graph.nodes.map((node) => ({ ...node, attributes: Object.entries(node.attributes).map(wireAttribute) })),
      initializers: [...graph.weights, ...graph.constants].map(([name, tensor]) => wireTensor(name, tensor)),
      inputs: graph.inputs.map(wireValue),
      outputs: graph.outputs.map(wireValue),
      hints: graph.hints?.map(wireValue),
    },
  });
}

/** Replaces `path` in one step, so that a failure leaves the old file. */
export async function writeModel(path: string, graph: Graph): Promise<void> {
  const size = [...graph.weights.values(), ...graph.constants.values()].reduce((sum, t) => sum + t.bytes.length, 0);
  if (size > PROTOBUF_LIMIT) {
    throw new SealringError('ERR_INPUT', `cannot write ${path}: ${size} bytes of weights pass ONNX's limit of 2 GiB`);
  }
  // As initializers, constants would pass for parameters when the file is trained again.
  const constants = [...graph.constants].map(([name, tensor]) => ({
    op: 'Constant',
    name: `${name}.constant`,
    inputs: [],
    outputs: [name],
    attributes: { value: { tensor } },
  }));
  const bytes = encodeModel({ ...graph, nodes: [...constants, ...graph.nodes], constants: new Map() });
  // Every rank of a user's script may export to the same path at once.
  writeOutput(path, [bytes], { concurrent: true });
}
