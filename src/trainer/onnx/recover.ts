/**
 * Undoes what the exporter's optimizer did to a model's tensors, where that can be done exactly. The optimizer stores a
 * transposed or reshaped weight under a made-up name, stores equal tensors once, and drops biases that are still zero.
 * Each node still names the PyTorch call that it came from, and so the tensor that each of its inputs stood for.
 */
import { product } from '../arrays.js';
import { transpose } from '../data/formats/stored-array.js';
import { GraphBuilder } from './builder.js';
import { DataType, floatsOf, floatTensor, type Graph, intAttribute, type Node, type Tensor } from './graph.js';
import type { Call, Member, Origins } from './origins.js';

/** The call's argument that an input stands for, and how it was changed. With no argument it is a constant. */
interface Source {
  argument?: number;
  change?: 'transposed' | 'reshaped';
}

/** For each input after the first. */
const args = (...places: number[]): (Source | undefined)[] => [undefined, ...places.map((argument) => ({ argument }))];
const changed = (argument: number, change: Source['change']): (Source | undefined)[] => [
  undefined,
  { argument, change },
];

/** By the call's function and the node's operator. */
const SOURCES: readonly [RegExp, readonly (Source | undefined)[]][] = [
  [/^linear MatMul$/, changed(1, 'transposed')],
  [/^linear Add$/, args(2)],
  [/^(linear Gemm|conv\w+ Conv(Transpose)?|instance_norm InstanceNormalization)$/, args(1, 2)],
  [/^((native_)?layer_norm LayerNormalization|group_norm GroupNormalization)$/, args(2, 3)],
  [/^rms_norm RMSNormalization$/, args(2)],
  [/^group_norm InstanceNormalization$/, [undefined, {}, {}]],
  [/^group_norm Mul$/, changed(2, 'reshaped')],
  [/^group_norm Add$/, changed(3, 'reshaped')],
  [/^prelu PRelu$/, changed(1, 'reshaped')],
  [/batch_norm\w* BatchNormalization$/, args(1, 2, 3, 4)],
  [/^embedding Gather$/, [{ argument: 0 }]],
];
/** These take their arguments as they are, unless a keyword such as `alpha` scales one. */
const DIRECT = /^(add Add|sub Sub|mul Mul|div Div|(matmul|mm) MatMul)$/;

function sourcesOf(node: Node, call: Call): readonly (Source | undefined)[] {
  const key = `${call.function} ${node.op}`;
  if (DIRECT.test(key)) return call.hasKeywords || call.args.length > 2 ? [] : [{ argument: 0 }, { argument: 1 }];
  if (node.op === 'Gemm' && !intAttribute(node, 'transB', 0)) return [];
  return SOURCES.find(([pattern]) => pattern.test(key))?.[1] ?? [];
}

function undone(tensor: Tensor, change: Source['change']): Tensor {
  if (change === 'transposed' && tensor.dims.length === 2) {
    const { values, shape } = transpose({ shape: [...tensor.dims], values: floatsOf(tensor) }, [1, 0]);
    return floatTensor(values, shape);
  }
  return { ...tensor, dims: change === 'reshaped' ? [product(tensor.dims)] : tensor.dims, bytes: tensor.bytes.slice() };
}

/** A node that reads a stored tensor, without saying what the tensor stands for. */
export interface OpenRead {
  tensor: string;
  call: Call | undefined;
}

export class Recovery {
  /** In the file's order. Each stands in `nodes` after any that were made for it. */
  readonly rewritten: Node[];
  /** The file's float tensors, and those that were recovered. */
  readonly tensors: Map<string, Tensor>;
  /** The file's tensors that stand for a parameter of another name. */
  readonly standIns = new Set<string>();
  /** The file's tensors that stand for something else than their name says. */
  readonly shared = new Set<string>();
  readonly openReads: OpenRead[] = [];
  /** Parameters whose recovery is in doubt. */
  readonly doubts = new Set<string>();
  private readonly g = new GraphBuilder('sealring.recovered');
  private readonly mentioned: ReadonlySet<string>;

  constructor(
    private readonly file: Graph,
    private readonly origins: Origins,
  ) {
    const { calls, foldedFrom } = origins;
    const inCalls = calls.flatMap((call) => call?.members.map(({ name }) => name) ?? []);
    this.mentioned = new Set([...inCalls, ...[...foldedFrom.values()].flat()]);
    this.tensors = new Map(file.weights);
    this.rewritten = file.nodes.map((node, index) => {
      const call = calls[index];
      const sources = call ? sourcesOf(node, call) : [];
      const inputs = node.inputs.map((input, place) => this.inputFor(input, sources[place], call));
      const rewritten = this.withBias({ ...node, inputs }, call);
      this.g.nodes.push(rewritten);
      return rewritten;
    });
  }

  /** With every float tensor still among its weights. */
  get graph(): Graph {
    const { file, g, tensors } = this;
    return { ...file, nodes: g.nodes, weights: tensors, constants: new Map([...file.constants, ...g.constants]) };
  }

  private inputFor(input: string, source: Source | undefined, call: Call | undefined): string {
    const tensor = this.file.weights.get(input);
    if (!tensor) return input;
    const origin = source?.argument === undefined ? 'None' : (call?.args[source.argument] ?? 'None');
    if (!source || (typeof origin === 'string' && origin.startsWith('%'))) {
      this.openReads.push({ tensor: input, call });
      return input;
    }
    if (typeof origin !== 'string' && origin.name === input && !source.change) return input;
    this.shared.add(input);
    if (typeof origin === 'string') return this.g.floats([...floatsOf(tensor)], tensor.dims);
    if (origin.isParameter) this.standIns.add(input);
    this.keep(origin, undone(tensor, source.change));
    if (source.change === 'transposed') return this.g.op('Transpose', [origin.name]);
    return source.change ? this.g.reshape(origin.name, tensor.dims) : origin.name;
  }

  private keep({ name }: Member, tensor: Tensor): void {
    const known = this.tensors.get(name);
    if (!known) this.tensors.set(name, tensor);
    else if (Buffer.compare(known.bytes, tensor.bytes) !== 0) this.doubts.add(name);
  }

  /** A node that lost its bias has often lost the name of its call too. The bias is then the weight's neighbour. */
  private withBias(node: Node, call: Call | undefined): Node {
    const weight = this.tensors.get(node.inputs[1]);
    if (!/^(Conv|ConvTranspose|Gemm)$/.test(node.op) || node.inputs[2] || weight?.type !== DataType.float) return node;
    const neighbour = this.origins.members.get(node.inputs[1].replace(/weight$/, 'bias'));
    const bias = call ? /^(linear|conv)/.test(call.function) && call.args[2] : neighbour;
    if (typeof bias !== 'object' || bias.name === node.inputs[1]) return node;
    if (!call && this.mentioned.has(bias.name)) {
      // The model uses it elsewhere, and nothing says whether it also did here.
      this.doubts.add(bias.name);
      return node;
    }
    const isOutputsFirst = node.op === 'Conv' || intAttribute(node, 'transB', 0) === 1;
    const outputs = isOutputsFirst ? weight.dims[0] : weight.dims[1] * intAttribute(node, 'group', 1);
    this.keep(bias, floatTensor(new Float32Array(outputs)));
    return { ...node, inputs: [...node.inputs.slice(0, 2), bias.name] };
  }
}
