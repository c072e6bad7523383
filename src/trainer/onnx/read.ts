/** Reads an ONNX file into a graph with one output. */
import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { noteEvaluationMode } from './evaluation-mode.js';
import { freeBatch } from './fixed-batch.js';
import {
  type Attribute,
  DataType,
  describeNode,
  type Graph,
  NEWEST_OPSET,
  type Node,
  prune,
  type Tensor,
  type ValueInfo,
} from './graph.js';
import { fixMasks } from './masks.js';
import { normalize } from './normalize.js';
import { readOrigins } from './origins.js';
import { ModelFolder, readTensor } from './read-tensor.js';
import { INPUT_TYPES } from './runtime.js';
import {
  AttributeKind,
  decodeWire,
  type WireAttribute,
  type WireGraph,
  type WireModel,
  type WireNode,
  type WireValue,
} from './schema.js';
import { keepTrueParameters } from './true-parameters.js';
import { joinTwins, noteTransposedTwins } from './twins.js';
import { guessStateDict, noteLeftOut } from './unlisted.js';

const OLDEST_OPSET = 7;
const isStandard = (domain: string): boolean => domain === '' || domain === 'ai.onnx';

function decode(bytes: Buffer): WireModel & { graph: WireGraph } {
  if (bytes.toString('latin1', 0, 2) === 'PK')
    throw new Error('it is a zip archive, as torch.save writes; use torch.onnx.export');
  if (bytes.toString('latin1', 0, 64).includes('git-lfs')) throw new Error('it is a Git LFS pointer; run git lfs pull');
  let model: WireModel;
  try {
    model = decodeWire(bytes);
  } catch (cause) {
    throw new Error(`it is truncated, or not an ONNX file (${(cause as Error).message})`);
  }
  if (!model.graph) throw new Error(bytes.length === 0 ? 'it is empty' : 'it holds no ONNX graph');
  return { producer: model.producer, opsets: model.opsets, metadata: model.metadata, graph: model.graph };
}

async function readAttribute(wire: WireAttribute, folder: ModelFolder): Promise<Attribute | undefined> {
  switch (wire.kind) {
    case AttributeKind.int:
      return Number(wire.int);
    case AttributeKind.ints:
      return wire.ints.map(Number);
    case AttributeKind.float:
      return { float: wire.float };
    case AttributeKind.floats:
      return { floats: wire.floats };
    case AttributeKind.text:
      return Buffer.from(wire.text).toString();
    case AttributeKind.tensor:
      return wire.tensor ? { tensor: await readTensor(wire.tensor, folder) } : undefined;
    default:
      return undefined;
  }
}

async function readNode(wire: WireNode, name: string, folder: ModelFolder): Promise<Node> {
  const attributes: Record<string, Attribute> = {};
  const domain = isStandard(wire.domain) ? undefined : wire.domain;
  const node = { op: wire.op, name, domain, inputs: wire.inputs, outputs: wire.outputs, attributes };
  for (const attribute of wire.attributes) {
    const value = await readAttribute(attribute, folder);
    if (value === undefined) {
      throw new Error(
        `${describeNode(node)} is not supported: its "${attribute.name}" is a subgraph or another nested value`,
      );
    }
    attributes[attribute.name] = value;
  }
  return node;
}

function readValue({ name, type }: WireValue): ValueInfo {
  const dims = type?.tensor?.shape?.dims.map((dim) => (Number(dim.size) > 0 ? Number(dim.size) : dim.name));
  return { name, type: type?.tensor?.element, dims };
}

function checkEnds({ inputs, outputs, nodes, weights, constants }: Graph): void {
  if (inputs.length === 0) throw new Error('it has no input besides its stored weights');
  if (outputs.length === 0) throw new Error('it has no output');
  for (const { name, type } of inputs) {
    if (INPUT_TYPES.has(type ?? 0)) continue;
    const known = [...INPUT_TYPES.values()].map((kind) => kind.name).join(', ');
    throw new Error(`"${name}" must be one of ${known}, but has ONNX element type ${type}`);
  }
  if (outputs[0].type !== DataType.float) {
    throw new Error(`"${outputs[0].name}" must be float32, but has ONNX element type ${outputs[0].type}`);
  }
  const defined = new Set(['', ...inputs.map(({ name }) => name), ...weights.keys(), ...constants.keys()]);
  for (const node of nodes) {
    const missing = node.inputs.find((input) => !defined.has(input));
    if (missing !== undefined)
      throw new Error(`${describeNode(node)} reads "${missing}", which nothing before it makes`);
    for (const output of node.outputs) defined.add(output);
  }
}

export interface Reading {
  /** The file's own tensors train, with nothing joined, recovered or refused. */
  asStored?: boolean;
  /** Leaves the file's list of parameters unread, as runs that began with state version 1 or 2 did. */
  ignoresOrigins?: boolean;
}

/** The shape of a sequence cannot be probed, so none may be left once the parts of splits have been picked. */
function checkNoSequences({ nodes }: Graph): void {
  const node = nodes.find(({ op }) => op.includes('Sequence') && op !== 'ReverseSequence');
  if (node) throw new Error(`${describeNode(node)} is not supported: it works on a sequence of tensors`);
}

/** For a file that does not list its parameters. */
function guessParameters(file: Graph, opset: number, fromPyTorch: boolean, asStored: boolean, notes: string[]): Graph {
  const normal = prune(normalize(asStored ? file : fixMasks(file, notes), opset, fromPyTorch));
  const joined = fromPyTorch && !asStored ? joinTwins(normal, notes) : normal;
  noteTransposedTwins(joined, notes);
  noteLeftOut(joined, notes);
  return { ...joined, stateDict: guessStateDict(file) };
}

async function parse(path: string, notes: string[], { asStored = false, ignoresOrigins }: Reading): Promise<Graph> {
  const { graph: wire, opsets, producer, metadata } = decode(await readFile(path));
  const opset = Number(opsets.find(({ domain }) => isStandard(domain))?.version ?? 0);
  if (opset === 0) throw new Error('it names no opset, so it may be truncated');
  if (opset < OLDEST_OPSET || opset > NEWEST_OPSET) {
    throw new Error(`it has opset ${opset}; export it with opset_version from ${OLDEST_OPSET} to ${NEWEST_OPSET}`);
  }
  const folder = new ModelFolder(dirname(path));
  const weights = new Map<string, Tensor>();
  const constants = new Map<string, Tensor>();
  for (const tensor of wire.initializers) {
    (tensor.type === DataType.float ? weights : constants).set(tensor.name, await readTensor(tensor, folder));
  }
  const nodes: Node[] = [];
  const names = new Set(['']);
  for (const node of wire.nodes) {
    const name = names.has(node.name) ? `${node.name || node.op}#${nodes.length}` : node.name;
    names.add(name);
    nodes.push(await readNode(node, name, folder));
  }
  const inputs = wire.inputs.filter(({ name }) => !weights.has(name) && !constants.has(name)).map(readValue);
  const graph = { nodes, inputs, outputs: wire.outputs.slice(0, 1).map(readValue), weights, constants };
  checkEnds(graph);
  const fromPyTorch = producer === 'pytorch';
  const origins = ignoresOrigins ? undefined : readOrigins(wire);
  const normal = origins
    ? prune(normalize(keepTrueParameters(graph, origins, asStored, notes), opset, false))
    : guessParameters(graph, opset, fromPyTorch, asStored, notes);
  checkNoSequences(normal);
  noteEvaluationMode(normal, fromPyTorch, notes);
  return freeBatch({ ...normal, metadata: Object.fromEntries(metadata.map(({ key, value }) => [key, value])) });
}

/** Adds to `notes` what it had to guess, and what looks wrong. */
export async function readModel(path: string, notes: string[] = [], reading: Reading = {}): Promise<Graph> {
  try {
    return await parse(path, notes, reading);
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `cannot load ${path}: ${(cause as Error).message}`, { cause });
  }
}
