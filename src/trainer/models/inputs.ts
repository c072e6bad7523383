/** Checks the inputs that a caller hands to a model, and gives each the type that the graph takes. */
import { product } from '../arrays.js';
import type { Graph, ValueInfo } from '../onnx/graph.js';
import { INPUT_TYPES, type Value } from '../onnx/runtime.js';
import type { Input, InputInfo, Inputs, InputType } from './api.js';
import { checkInteger } from './checks.js';

export const fixedSize = (size: number | string | undefined): number | undefined =>
  typeof size === 'number' ? size : undefined;

const typeOf = (input: ValueInfo): InputType => INPUT_TYPES.get(input.type ?? 0)?.name ?? 'float32';

export function describeInputs(graph: Graph): InputInfo[] {
  return graph.inputs.map((input) => ({
    name: input.name,
    type: typeOf(input),
    shape: input.dims?.slice(1).map(fixedSize) ?? [],
  }));
}

const RANGES: Readonly<Record<Exclude<InputType, 'float32'>, readonly [number, number]>> = {
  int64: [Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER],
  int32: [-(2 ** 31), 2 ** 31 - 1],
  uint8: [0, 255],
  bool: [0, 1],
};

/** The rows of the embedding that an input's values pick from. ONNX would count a negative id from the end. */
function embeddingRows({ nodes, weights }: Graph, name: string): number | undefined {
  const lookup = nodes.find(
    ({ op, inputs, attributes }) => op === 'Gather' && inputs[1] === name && !attributes.axis && weights.has(inputs[0]),
  );
  return lookup && weights.get(lookup.inputs[0])?.dims[0];
}

function converted(graph: Graph, input: ValueInfo, data: Input['data'], what: string): Value['data'] {
  const type = typeOf(input);
  if (type === 'float32') {
    if (data instanceof Float32Array) return data.buffer instanceof SharedArrayBuffer ? data.slice() : data;
    // Integers beside other inputs are a mask. On their own they are more likely pixels that were never scaled.
    if (graph.inputs.length === 1) throw new TypeError(`${what} must be a Float32Array`);
    return Float32Array.from<number | bigint>(data, Number);
  }
  const rows = embeddingRows(graph, input.name);
  const [least, most] = rows === undefined ? RANGES[type] : [0, rows - 1];
  const numbers = Float64Array.from<number | bigint>(data, Number);
  const bad = numbers.findIndex((value) => !Number.isInteger(value) || value < least || value > most);
  if (bad >= 0) {
    throw new RangeError(`${what} must hold whole numbers from ${least} to ${most}, but has ${data[bad]} at ${bad}`);
  }
  if (type === 'int64') return BigInt64Array.from(numbers, BigInt);
  return type === 'int32' ? Int32Array.from(numbers) : Uint8Array.from(numbers);
}

function checkInput(graph: Graph, input: ValueInfo, given: Input): Value {
  const alone = graph.inputs.length === 1;
  const subject = alone ? 'the batch' : `"${input.name}"`;
  if (!Array.isArray(given?.dims)) throw new TypeError(`${subject} must be { data, dims }`);
  const dims = given.dims.map((size) => checkInteger(`each of the dims of ${subject}`, size, 1));
  const wanted = input.dims?.map(fixedSize);
  const fits = (size: number | undefined, axis: number): boolean => size === undefined || size === dims[axis];
  if (wanted && !(wanted.length === dims.length && wanted.every(fits))) {
    const shape = wanted.map((size) => size ?? 'any').join(', ');
    const advice = fits(wanted[0], 0) ? '' : '; export it with a dynamic batch to allow other batch sizes';
    throw new RangeError(`the model takes [${shape}], but ${subject} is [${dims.join(', ')}]${advice}`);
  }
  if (input.mostTokens !== undefined && dims[1] > input.mostTokens) {
    throw new RangeError(`the model's context is ${input.mostTokens} tokens, but ${subject} has ${dims[1]}`);
  }
  const what = `the data of ${alone ? 'a batch' : subject} of [${dims.join(', ')}]`;
  if (![Float32Array, Int32Array, BigInt64Array, Uint8Array].some((kind) => given.data instanceof kind)) {
    throw new TypeError(`${what} must be a Float32Array, or for integers an Int32Array, BigInt64Array or Uint8Array`);
  }
  if (given.data.length !== product(dims)) {
    throw new RangeError(`${what} must hold ${product(dims)} values, not ${given.data.length}`);
  }
  return { data: converted(graph, input, given.data, what), dims, type: typeOf(input) };
}

/** A mask for one example would otherwise be broadcast over the whole batch without a word. */
function checkSharedSizes(graph: Graph, values: ReadonlyMap<string, Value>): void {
  const first = new Map<string, { name: string; size: number }>();
  for (const { name, dims = [] } of graph.inputs) {
    dims.forEach((symbol, axis) => {
      if (typeof symbol === 'number' || symbol === '') return;
      const size = (values.get(name) as Value).dims[axis];
      const other = first.get(symbol) ?? { name, size };
      if (other.name !== name && other.size !== size) {
        throw new RangeError(`"${name}" has ${size} along the axis "${symbol}", but "${other.name}" has ${other.size}`);
      }
      first.set(symbol, other);
    });
  }
}

/**
 * For a batch of no examples, a batch of zeros that the runtime can run in its place. Undefined for any other batch.
 * The last step of an epoch may leave a rank without examples.
 */
export function standInForEmpty(graph: Graph, inputs: Inputs): Inputs | undefined {
  const examples = fixedSize(graph.inputs[0].dims?.[0]) ?? 1;
  const isEmpty = (input: Input): boolean => input?.dims?.[0] === 0 && input.data?.length === 0;
  const zeros = ({ dims }: Input): Input => {
    const filled = dims.with(0, examples);
    return { data: new Float32Array(product(filled)), dims: filled };
  };
  if (isEmpty(inputs as Input)) return zeros(inputs as Input);
  const byName = Object.entries((inputs ?? {}) as Readonly<Record<string, Input>>);
  if (!isEmpty(byName.find(([name]) => name === graph.inputs[0].name)?.[1] as Input)) return undefined;
  return Object.fromEntries(byName.map(([name, input]) => [name, isEmpty(input) ? zeros(input) : input]));
}

/** Returns the values by name, in the graph's order. */
export function checkInputs(graph: Graph, inputs: Inputs): Map<string, Value> {
  if (typeof inputs !== 'object' || inputs === null) {
    throw new TypeError('a batch must be { data, dims }, or an object of those by input name');
  }
  const names = graph.inputs.map(({ name }) => name);
  const takes = `the model takes ${names.map((name) => `"${name}"`).join(', ')}`;
  const bare = Array.isArray(inputs.dims) || ArrayBuffer.isView(inputs.data) || ArrayBuffer.isView(inputs);
  if (bare && names.length > 1) throw new TypeError(`${takes}; give an object of { data, dims } by input name`);
  const byName = (bare ? { [names[0]]: inputs } : inputs) as Readonly<Record<string, Input>>;
  const stray = Object.keys(byName).find((name) => !names.includes(name));
  if (stray !== undefined) throw new TypeError(`there is no input "${stray}"; ${takes}`);
  const missing = names.find((name) => !Object.hasOwn(byName, name));
  if (missing !== undefined) throw new TypeError(`the input "${missing}" is missing; ${takes}`);
  const values = new Map(graph.inputs.map((input) => [input.name, checkInput(graph, input, byName[input.name])]));
  checkSharedSizes(graph, values);
  return values;
}
