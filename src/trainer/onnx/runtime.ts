/** The only file that loads onnxruntime-node, and it does so on first use. */
import { createRequire } from 'node:module';
import type * as Ort from 'onnxruntime-node';
import { SealringError } from '../../backend/index.js';
import { locateOnnxRuntime } from '../../setup/onnx-runtime.js';
import type { Dims, Graph } from './graph.js';
import { encodeModel } from './write.js';

/** The runtime reads and writes `data` in place. */
export interface Value {
  data: Float32Array | Int32Array;
  dims: Dims;
}

export interface Result {
  data: ArrayLike<number | bigint>;
  dims: Dims;
}

export interface Session {
  /** An output with a `Value` is written there; one with `null` is only returned. */
  run(inputs: ReadonlyMap<string, Value>, outputs: ReadonlyMap<string, Value | null>): Promise<Record<string, Result>>;
  release(): Promise<void>;
}

export interface SessionOptions {
  threads: number;
  /** `disabled` keeps every node, those that only order others included. */
  optimize: 'disabled' | 'basic' | 'all';
  /** The start of the name of a profile, which is written on release. */
  profile?: string;
}

async function loadRuntime(): Promise<typeof Ort> {
  return createRequire(import.meta.url)(await locateOnnxRuntime());
}

async function explained<T>(what: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `ONNX Runtime cannot ${what}: ${(cause as Error).message.trim()}`, { cause });
  }
}

export async function createSession(graph: Graph, { threads, optimize, profile }: SessionOptions): Promise<Session> {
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
      // Threads that spin between runs would take cores from communication and from other ranks.
      extra: { session: { force_spinning_stop: '1' } },
      ...(profile === undefined ? {} : { enableProfiling: true, profileFilePrefix: profile }),
    }),
  );
  const wrap = (values: ReadonlyMap<string, Value | null>) =>
    Object.fromEntries([...values].map(([name, value]) => [name, value && new ort.Tensor(value.data, value.dims)]));
  return {
    async run(inputs, outputs) {
      const running = session.run(wrap(inputs) as Ort.InferenceSession.FeedsType, wrap(outputs), silent);
      return (await explained('run the model', running)) as Record<string, Result>;
    },
    async release() {
      if (profile !== undefined) session.endProfiling();
      await session.release();
    },
  };
}
