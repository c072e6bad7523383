/** Appends nodes to a graph. Asking twice for the same node or constant gives the same value. */
import {
  type Attributes,
  DataType,
  type Dims,
  floatTensor,
  intTensor,
  type Node,
  type Tensor,
  type ValueInfo,
} from './graph.js';

export class GraphBuilder {
  readonly nodes: Node[] = [];
  readonly constants = new Map<string, Tensor>();
  /** Of the float values whose shapes were stated. */
  readonly shapes = new Map<string, Dims>();
  /** Goes into new names, so that errors and profiles say where a node came from. */
  scope = '';
  private readonly known = new Map<string, string>();
  private count = 0;

  /** `prefix` keeps new names apart from those of the graph that is being extended. */
  constructor(private readonly prefix: string) {}

  name(hint: string): string {
    return `${this.prefix}${this.scope}/${hint}:${this.count++}`;
  }

  /** Always a new node. Returns the name of its output. */
  add(op: string, inputs: readonly string[], attributes: Attributes = {}, domain?: string): string {
    const name = this.name(op);
    this.nodes.push({ op, name, domain, inputs, outputs: [name], attributes });
    return name;
  }

  op(op: string, inputs: readonly string[], attributes: Attributes = {}, domain?: string): string {
    return this.once([op, inputs, attributes], () => this.add(op, inputs, attributes, domain));
  }

  /** Gives `value` a second name, which costs no copy. */
  alias(name: string, value: string): void {
    this.nodes.push({ op: 'Identity', name: this.name('Identity'), inputs: [value], outputs: [name], attributes: {} });
  }

  /** Records the shape of a float value. */
  shaped(value: string, dims: Dims): string {
    this.shapes.set(value, dims);
    return value;
  }

  get hints(): ValueInfo[] {
    return [...this.shapes].map(([name, dims]) => ({ name, type: DataType.float, dims }));
  }

  ints(values: readonly number[], dims: Dims = [values.length]): string {
    return this.once(['ints', values, dims], () => this.constant(intTensor(values, dims)));
  }

  floats(values: readonly number[], dims: Dims = [values.length]): string {
    return this.once(['floats', values.map(String), dims], () => this.constant(floatTensor(values, dims)));
  }

  filled(value: number, dims: Dims): string {
    return this.op('Expand', [this.operand(value), this.ints(dims)]);
  }

  plus(a: string | number, b: string | number): string {
    return this.binary('Add', a, b);
  }

  /** `total + part`, of one shape. If the last node is a convolution that made `part`, it adds as it writes. */
  accumulate(total: string, part: string): string {
    const last = this.nodes.at(-1);
    if (last?.op !== 'Conv' || last.outputs[0] !== part) return this.plus(total, part);
    const [x, w, bias = ''] = last.inputs;
    return this.op('FusedConv', [x, w, bias, total], last.attributes, 'com.microsoft');
  }

  minus(a: string | number, b: string | number): string {
    return this.binary('Sub', a, b);
  }

  times(a: string | number, b: string | number): string {
    if (b === 1) return this.operand(a);
    return this.binary('Mul', a, b);
  }

  over(a: string | number, b: string | number): string {
    return this.binary('Div', a, b);
  }

  /** 1 where a comparison such as `Less` holds, else 0. */
  indicator(comparison: string, a: string | number, b: string | number): string {
    return this.op('Cast', [this.binary(comparison, a, b)], { to: DataType.float });
  }

  reshape(x: string, dims: Dims): string {
    return this.op('Reshape', [x, this.ints(dims)], { allowzero: Number(dims.includes(0)) });
  }

  transpose(x: string, perm: Dims): string {
    return perm.every((axis, i) => axis === i) ? x : this.op('Transpose', [x], { perm });
  }

  sum(x: string, axes: Dims, keep = false): string {
    return axes.length === 0 ? x : this.op('ReduceSum', [x, this.ints(axes)], { keepdims: Number(keep) });
  }

  slice(x: string, axes: Dims, starts: Dims, ends: Dims, steps: Dims = axes.map(() => 1)): string {
    return this.op('Slice', [x, this.ints(starts), this.ints(ends), this.ints(axes), this.ints(steps)]);
  }

  /** Batched, with the last two axes of either side swapped at no cost; standard `MatMul` would need a copy. */
  matmul(a: string, b: string, swap: { a?: boolean; b?: boolean } = {}): string {
    return this.op('FusedMatMul', [a, b], { transA: swap.a ? 1 : 0, transB: swap.b ? 1 : 0 }, 'com.microsoft');
  }

  private constant(tensor: Tensor): string {
    const name = this.name('constant');
    this.constants.set(name, tensor);
    return name;
  }

  private binary(op: string, a: string | number, b: string | number): string {
    return this.op(op, [this.operand(a), this.operand(b)]);
  }

  private operand(value: string | number): string {
    return typeof value === 'string' ? value : this.floats([value], []);
  }

  private once(key: unknown, make: () => string): string {
    const text = JSON.stringify(key);
    const value = this.known.get(text) ?? make();
    this.known.set(text, value);
    return value;
  }
}
