/** The only file that loads onnxruntime-node, and it does so on first use. */
import { createRequire } from 'node:module';
import type * as Ort from 'onnxruntime-node';
import { SealringError } from '../../backend/index.js';
import { locateOnnxRuntime } from '../../setup/onnx-runtime.js';
import { product } from '../arrays.js';
import type { InputType } from '../models/api.js';
import { DataType, type Dims, type Graph } from './graph.js';
import { encodeModel } from './write.js';

/** The runtime reads and writes `data` in place. */
export interface Value {
  data: Float32Array | Float64Array | Int32Array | BigInt64Array | Uint8Array;
  dims: Dims;
  /** The runtime's name for the element type. It follows from `data`, except for `bool`. */
  type?: string;
}

interface InputKind {
  name: InputType;
  array: new (length: number) => Value['data'];
}

/** The element types that a model's input may have, by ONNX's number. */
export const INPUT_TYPES: ReadonlyMap<number, InputKind> = new Map<number, InputKind>([
  [DataType.float, { name: 'float32', array: Float32Array }],
  [DataType.int32, { name: 'int32', array: Int32Array }],
  [DataType.int64, { name: 'int64', array: BigInt64Array }],
  [DataType.uint8, { name: 'uint8', array: Uint8Array }],
  [DataType.bool, { name: 'bool', array: Uint8Array }],
]);

/** ONNX's number for a value's element type. */
export function dataTypeOf({ data, type }: Value): number {
  if (data instanceof Float64Array) return DataType.double;
  const known = [...INPUT_TYPES].find(([, { name, array }]) => (type ? name === type : data instanceof array));
  if (known) return known[0];
  throw new SealringError('ERR_INPUT', `a value of type ${type} cannot pass a synchronised batch normalisation`);
}

/** A value for an input of ONNX type `type`, with `element(i)` at each place. */
export function filledInput(type: number | undefined, dims: Dims, element: (index: number) => number): Value {
  const { name, array } = INPUT_TYPES.get(type ?? DataType.float) as InputKind;
  const data = new array(product(dims));
  for (let i = 0; i < data.length; i++) data[i] = data instanceof BigInt64Array ? BigInt(element(i)) : element(i);
  return { data, dims, type: name };
}

export interface Session {
  /** An output with a `Value` is written there; one with `null` is only returned. */
  run(inputs: ReadonlyMap<string, Value>, outputs: ReadonlyMap<string, Value | null>): Promise<Record<string, Value>>;
  release(): Promise<void>;
}

export interface SessionOptions {
  threads: number;
  /** `disabled` keeps every node, those that only order others included. */
  optimize: 'disabled' | 'basic' | 'all';
  /** The start of the name of a profile, which is written on release. */
  profile?: string;
  /** Whether working memory is kept between runs. The default is true. */
  arena?: boolean;
}

async function loadRuntime(): Promise<typeof Ort> {
  // Since 1.29 the runtime reports on each model to its maker, unless this is set before it loads.
  process.env.ORT_DISABLE_TELEMETRY ??= '1';
  return createRequire(import.meta.url)(await locateOnnxRuntime());
}

async function explained<T>(what: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `ONNX Runtime cannot ${what}: ${(cause as Error).message.trim()}`, { cause });
  }
}

export async function createSession(graph: Graph, options: SessionOptions): Promise<Session> {
  const { threads, optimize, profile, arena = true } = options;
  const ort = await loadRuntime();
  const silent = { logSeverityLevel: 4 } as const;
  const session = await explained(
    'load the model',
    ort.InferenceSession.create(encodeModel(graph), {
      ...silent,
      intraOpNumThreads: threads,
      interOpNumThreads: 1,
      graphOptimizationLevel: optimize,
      // A memory pattern would take a second, fresh copy of all working memory on the second run.
      enableMemPattern: false,
      enableCpuMemArena: arena,
      // Threads that spin between runs would take cores from communication and from other ranks.
      extra: { session: { force_spinning_stop: '1' } },
      ...(profile === undefined ? {} : { enableProfiling: true, profileFilePrefix: profile }),
    }),
  );
  const tensor = ({ data, dims, type }: Value): Ort.Tensor =>
    type === 'bool' ? new ort.Tensor(type, data as Uint8Array, dims) : new ort.Tensor(data as Float32Array, dims);
  const wrap = (values: ReadonlyMap<string, Value | null>) =>
    Object.fromEntries([...values].map(([name, value]) => [name, value && tensor(value)]));
  return {
    async run(inputs, outputs) {
      const running = session.run(wrap(inputs) as Ort.InferenceSession.FeedsType, wrap(outputs), silent);
      return (await explained('run the model', running)) as Record<string, Value>;
    },
    async release() {
      if (profile !== undefined) session.endProfiling();
      await session.release();
    },
  };
}
