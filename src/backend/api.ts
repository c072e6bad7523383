/** The types of the public surface. docs/api.md is its manual. */

import type { LogLevel } from '../common/log.js';

export type TypedArray =
  | Int8Array
  | Uint8Array
  | Uint8ClampedArray
  | Int16Array
  | Uint16Array
  | Int32Array
  | Uint32Array
  | BigInt64Array
  | BigUint64Array
  | Float32Array
  | Float64Array;

export type ReduceOp = 'average' | 'sum' | 'min' | 'max' | 'product' | 'adasum';
export type Compression = 'none' | 'fp16' | 'bf16';
export type HalfType = 'float16' | 'bfloat16';
export type Cipher = 'aes-256-gcm' | 'aes-128-gcm' | 'none';
export type RailPolicy = 'share' | 'bind';
export type { LogLevel };

export type AllreduceAlgorithm =
  'auto' | 'rd' | 'rs' | 'ring' | 'sl-rd' | 'sl-a' | 'sl-rs' | 'ml-rd' | 'ml-rs' | 'ml-ring' | 'mha-ring';

export type AllgatherAlgorithm =
  | 'auto'
  | 'naive'
  | 'o-ring'
  | 'o-rd'
  | 'o-rd2'
  | 'c-ring'
  | 'c-rd'
  | 'hs1'
  | 'hs2'
  | 'direct'
  | 'mha'
  | 'mha-rd'
  | 'mha-ring';

export interface InitOptions {
  keyFile?: string;
  cipher?: Cipher;
  /** `auto`, `mpi`, or device names. */
  rails?: string | readonly string[];
  railPolicy?: RailPolicy;
  /** Seconds without progress after which a call fails. */
  timeout?: number;
  /** Seconds without progress after which a call warns. */
  stallWarning?: number;
  /** Bytes. */
  fusionThreshold?: number;
  /** Milliseconds that named tensors may wait for company. */
  cycleTime?: number;
  deterministic?: boolean;
  timeline?: string;
  logLevel?: LogLevel;
  /** A file written by `sealring tune`. */
  profile?: string;
  /** Forces the share (0 to 1) of MHA's transfers within a host that go through the adapters. */
  offloadShare?: number;
}

/**
 * Holds an asynchronous call back until `flag[0] === value`, so that it can start while JavaScript is blocked.
 * Later ordered calls wait behind it, so the flag must be set in the end.
 */
export interface Gate {
  flag: Float32Array | Int32Array;
  value: number;
}

export interface Named {
  /** Named calls may be submitted in any order, and are fused. */
  name?: string;
}

export interface ReductionOptions {
  op?: ReduceOp;
  dtype?: HalfType;
  prescale?: number;
  postscale?: number;
}

export interface AllreduceOptions<T> extends ReductionOptions {
  algorithm?: AllreduceAlgorithm;
  compression?: Compression;
  out?: T;
}

export interface AllgatherOptions<T> {
  algorithm?: AllgatherAlgorithm;
  out?: T;
}

export interface RootOptions {
  root?: number;
}

export interface Output<T> {
  out?: T;
}

export interface AlltoallOptions {
  /** Elements for each rank. The default is equal parts. */
  splits?: ArrayLike<number>;
}

export interface AlltoallResult<T> {
  data: T;
  /** Elements from each rank. */
  splits: number[];
}

/** Options for several arrays at once; `out` has one array for each. */
export type Grouped<Options, Arrays> = Omit<Options, 'out'> & { out?: Arrays };

/** Rows of a larger array: `values` holds one row, all of one width, for each of `indices`. */
export interface Sparse<Indices extends IndexArray = IndexArray, Values extends FloatArray = FloatArray> {
  indices: Indices;
  values: Values;
}

export type IndexArray = Int32Array | Uint32Array | BigInt64Array | BigUint64Array;
type FloatArray = Float32Array | Float64Array;

export interface SparseOptions {
  op?: 'average' | 'sum';
}

export type ParameterArrays = ReadonlyMap<string, TypedArray> | Readonly<Record<string, TypedArray>>;

export interface Stats {
  collectives: number;
  sealedBytes: number;
  openedBytes: number;
  rails: { name: string; sentBytes: number }[];
}

/** What `init` settled on. */
export interface WorldInfo {
  cipher: Cipher;
  cipherLibrary: string;
  vectorInstructions: string;
  mpi: string;
  /** Host names; `hostOf` indexes them by rank. */
  hosts: readonly string[];
  hostOf: readonly number[];
  rails: readonly string[];
  railPolicy: RailPolicy;
  sharedMemoryBytes: number;
  fusionThreshold: number;
}

/** The blocking calls, which plaintext MPI offers too, so that one kernel can run over either. */
export interface SyncCollectives {
  readonly rank: number;
  readonly size: number;
  allreduceSync<T extends TypedArray>(data: T, options?: AllreduceOptions<T>): T;
  allgatherSync<T extends TypedArray>(data: T, options?: AllgatherOptions<T>): T;
  broadcastSync<T extends TypedArray>(data: T, options?: RootOptions): T;
  /** Each rank gets its part of the result; the first `length % size` parts are one element longer. */
  reduceScatterSync<T extends TypedArray>(data: T, options?: ReductionOptions & Output<T>): T;
  alltoallSync<T extends TypedArray>(data: T, options?: AlltoallOptions & Output<T>): AlltoallResult<T>;
  sendSync(data: TypedArray, to: number): void;
  recvSync<T extends TypedArray>(data: T, from: number): T;
  barrierSync(): void;
}

export interface Communicator extends SyncCollectives {
  readonly localRank: number;
  readonly localSize: number;
  readonly crossRank: number;
  readonly crossSize: number;
  readonly info: WorldInfo;

  allreduce<T extends TypedArray>(data: T, options?: AllreduceOptions<T> & Named & { after?: Gate }): Promise<T>;
  allgather<T extends TypedArray>(data: T, options?: AllgatherOptions<T> & Named): Promise<T>;
  broadcast<T extends TypedArray>(data: T, options?: RootOptions & Named): Promise<T>;
  reduceScatter<T extends TypedArray>(data: T, options?: ReductionOptions & Output<T> & Named): Promise<T>;
  alltoall<T extends TypedArray>(data: T, options?: AlltoallOptions & Output<T> & Named): Promise<AlltoallResult<T>>;
  /** In place on the root; other ranks' arrays are left alone. */
  reduce<T extends TypedArray>(data: T, options?: ReductionOptions & RootOptions & Output<T> & Named): Promise<T>;
  reduceSync<T extends TypedArray>(data: T, options?: ReductionOptions & RootOptions & Output<T>): T;
  /** The root gets the ranks' arrays joined; the others get an empty array. */
  gather<T extends TypedArray>(data: T, options?: RootOptions & Output<T> & Named): Promise<T>;
  gatherSync<T extends TypedArray>(data: T, options?: RootOptions & Output<T>): T;
  /** Cuts the root's array as `reduceScatter` does. On other ranks `data` gives only the type, and may be empty. */
  scatter<T extends TypedArray>(data: T, options?: RootOptions & Output<T> & Named): Promise<T>;
  scatterSync<T extends TypedArray>(data: T, options?: RootOptions & Output<T>): T;
  send(data: TypedArray, to: number): Promise<void>;
  recv<T extends TypedArray>(data: T, from: number): Promise<T>;
  barrier(): Promise<void>;

  broadcastObject<V>(value: V, options?: RootOptions & Named): Promise<V>;
  allgatherObject<V>(value: V, options?: Named): Promise<V[]>;
  broadcastObjectSync<V>(value: V, options?: RootOptions): V;
  allgatherObjectSync<V>(value: V): V[];
  /** Checks that all ranks hold the same names, types and lengths, then overwrites the arrays with the root's. */
  broadcastParameters(parameters: ParameterArrays, options?: RootOptions): Promise<void>;
  broadcastParametersSync(parameters: ParameterArrays, options?: RootOptions): void;

  groupedAllreduce<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllreduceOptions<T>, readonly T[]> & Named,
  ): Promise<T[]>;
  groupedAllreduceSync<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllreduceOptions<T>, readonly T[]>,
  ): T[];
  groupedAllgather<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllgatherOptions<T>, readonly T[]> & Named,
  ): Promise<T[]>;
  groupedAllgatherSync<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllgatherOptions<T>, readonly T[]>,
  ): T[];
  groupedReduceScatter<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<ReductionOptions, readonly T[]> & Named,
  ): Promise<T[]>;
  groupedReduceScatterSync<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<ReductionOptions, readonly T[]>,
  ): T[];
  /** Resolves to the rows that any rank has, once each and in ascending order. */
  sparseAllreduce<I extends IndexArray, V extends FloatArray>(
    rows: Sparse<I, V>,
    options?: SparseOptions & Named,
  ): Promise<Sparse<I, V>>;
  sparseAllreduceSync<I extends IndexArray, V extends FloatArray>(
    rows: Sparse<I, V>,
    options?: SparseOptions,
  ): Sparse<I, V>;

  /** Stands in for this rank in its peers' calls until all have joined. Resolves to the rank that joined last. */
  join(): Promise<number>;
  /** Ranks of one `color` form a communicator, ordered by `key` and then by rank. */
  split(color: number, key?: number): Promise<Communicator>;

  /** The algorithm that `auto` takes for this many bytes per rank. */
  algorithmFor(collective: 'allreduce' | 'allgather', bytes: number): string;
  stats(): Stats;
  close(): Promise<void>;
}
