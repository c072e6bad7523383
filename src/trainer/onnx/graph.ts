/** An ONNX graph as plain data, and the few things that every pass does with one. */

/** Every graph is brought to this opset when it is read, so that the rules know one form of each operator. */
export const OPSET = 21;
/** The newest that ONNX Runtime runs. From `OPSET` to it, operators were added, and none changed its meaning. */
export const NEWEST_OPSET = 26;

/** The domain of the operators that only Sealring knows. None of them reaches the runtime or a file. */
export const OWN_DOMAIN = 'sealring';

export const DataType = {
  float: 1,
  uint8: 2,
  int32: 6,
  int64: 7,
  bool: 9,
  float16: 10,
  double: 11,
  bfloat16: 16,
} as const;

export type Dims = readonly number[];

export interface Tensor {
  type: number;
  dims: Dims;
  /** Little-endian, and aligned for the type. */
  bytes: Uint8Array;
}

/** Bare numbers are integers. */
export type Attribute = number | Dims | string | { float: number } | { floats: readonly number[] } | { tensor: Tensor };
export type Attributes = Readonly<Record<string, Attribute>>;

export interface Node {
  op: string;
  name: string;
  domain?: string;
  /** An optional input that is left out is `''`. */
  inputs: readonly string[];
  outputs: readonly string[];
  attributes: Attributes;
  /** Of PyTorch's `detach()`. */
  stopsGradient?: boolean;
  /** Of an embedding: the row that gets no gradient from it. */
  paddingRow?: number;
}

export interface ValueInfo {
  name: string;
  /** Left out where the runtime is to infer it. */
  type?: number;
  /** A string names a dimension that varies; `''` is an unknown one. */
  dims?: readonly (number | string)[];
  /** Of an input of tokens: the most that an example may have. Files do not state it. */
  mostTokens?: number;
}

/** What a file tells of the `state_dict` of its PyTorch model. */
export interface StateDict {
  /** Whether the file lists the model's tensors. Otherwise they are guessed from the names. */
  isListed: boolean;
  /** As the file has them, those that never change or that no node reads included. */
  stored: ReadonlyMap<string, Tensor>;
  /** The further names of tied parameters, each with the name that is stored. */
  aliases: ReadonlyMap<string, string>;
  /** Entries that the file does not hold. */
  missing: readonly string[];
}

export interface Graph {
  /** In topological order. */
  nodes: readonly Node[];
  inputs: readonly ValueInfo[];
  outputs: readonly ValueInfo[];
  /** Stored tensors that may be trained. */
  weights: ReadonlyMap<string, Tensor>;
  /** Stored tensors that never change. */
  constants: ReadonlyMap<string, Tensor>;
  /** Types and shapes of inner values. */
  hints?: readonly ValueInfo[];
  /** Of a graph that was read from a file. */
  stateDict?: StateDict;
  /** The file's `metadata_props`. */
  metadata?: Readonly<Record<string, string>>;
}

export const range = (length: number): number[] => Array.from({ length }, (_, i) => i);
export const sameDims = (a: Dims, b: Dims): boolean => a.length === b.length && a.every((d, i) => d === b[i]);
export const describeNode = (node: Node): string => `${node.op} (node "${node.name}")`;

/** The node that makes each value. */
export const makersOf = (nodes: readonly Node[]): Map<string, Node> =>
  new Map(nodes.flatMap((node) => node.outputs.map((output) => [output, node])));

/** The nodes that read each value. */
export function readersOf(nodes: readonly Node[]): Map<string, Node[]> {
  const readers = new Map<string, Node[]>();
  for (const node of nodes) {
    for (const input of node.inputs) readers.set(input, [...(readers.get(input) ?? []), node]);
  }
  return readers;
}

export function tensorOf(type: number, data: ArrayBufferView, dims: Dims): Tensor {
  return { type, dims, bytes: new Uint8Array(data.buffer, data.byteOffset, data.byteLength) };
}

export function floatTensor(values: Float32Array | readonly number[], dims: Dims = [values.length]): Tensor {
  return tensorOf(DataType.float, values instanceof Float32Array ? values : Float32Array.from(values), dims);
}

/** A `Slice` to the end has the largest int64 as its bound. As a number that is 2⁶³, which would wrap to the smallest. */
const asInt64 = (value: number): bigint => (value >= 2 ** 63 ? 2n ** 63n - 1n : BigInt(value));

export function intTensor(values: readonly number[], dims: Dims = [values.length]): Tensor {
  return tensorOf(DataType.int64, BigInt64Array.from(values, asInt64), dims);
}

export function intsOf({ type, bytes }: Tensor): number[] {
  const { buffer } = bytes.slice();
  return type === DataType.int32 ? [...new Int32Array(buffer)] : Array.from(new BigInt64Array(buffer), Number);
}

export const isUniform = (values: Float32Array): boolean => values.every((value) => value === values[0]);

/** A view, not a copy. */
export function floatsOf({ bytes }: Tensor): Float32Array {
  return new Float32Array(bytes.buffer, bytes.byteOffset, bytes.byteLength / 4);
}

export function intAttribute(node: Node, name: string, fallback: number): number {
  const value = node.attributes[name];
  return typeof value === 'number' ? value : fallback;
}

export function intsAttribute(node: Node, name: string, fallback: Dims): Dims {
  const value = node.attributes[name];
  return Array.isArray(value) ? value : fallback;
}

export function floatAttribute(node: Node, name: string, fallback: number): number {
  const value = node.attributes[name];
  return typeof value === 'object' && 'float' in value ? value.float : fallback;
}

export function stringAttribute(node: Node, name: string, fallback: string): string {
  const value = node.attributes[name];
  return typeof value === 'string' ? value : fallback;
}

/** Drops the nodes and stored tensors that no output needs. */
export function prune(graph: Graph): Graph {
  const needed = new Set(graph.outputs.map((output) => output.name));
  const nodes = graph.nodes.toReversed().filter((node) => {
    if (!node.outputs.some((output) => output !== '' && needed.has(output))) return false;
    for (const input of node.inputs) needed.add(input);
    return true;
  });
  const keep = (tensors: Graph['weights']) => new Map([...tensors].filter(([name]) => needed.has(name)));
  return {
    ...graph,
    nodes: nodes.reverse(),
    weights: keep(graph.weights),
    constants: keep(graph.constants),
    hints: graph.hints?.filter((hint) => needed.has(hint.name)),
  };
}

/** Makes the weights inputs, so that a session reads the caller's arrays on each run and keeps no copy. */
export function weightsAsInputs(graph: Graph): Graph {
  const weights = [...graph.weights].map(([name, { type, dims }]) => ({ name, type, dims }));
  return { ...graph, inputs: [...graph.inputs, ...weights], weights: new Map() };
}
