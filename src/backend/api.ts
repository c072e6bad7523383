/** The types of the public surface. docs/api.md is its manual. */

import type { LogLevel } from '../common/log.js';
import type { CIPHERS, RAIL_POLICIES } from './options/table.js';

/** `Float16Array`, if the program's type definitions have it, as those for Node 24 do. */
type HalfArray = typeof globalThis extends { Float16Array: { prototype: infer Halves } } ? Halves : never;

export type TypedArray =
  | HalfArray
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

export type ReduceOp =
  'average' | 'sum' | 'min' | 'max' | 'product' | 'adasum' | 'band' | 'bor' | 'bxor' | 'land' | 'lor' | 'lxor';
export type Compression = 'none' | 'fp16' | 'bf16' | 'int8';
export type HalfType = 'float16' | 'bfloat16';
export type Cipher = (typeof CIPHERS)[number];
export type RailPolicy = (typeof RAIL_POLICIES)[number];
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

export type BroadcastAlgorithm = 'auto' | 'tree' | 'spread';
export type ReduceAlgorithm = 'auto' | 'tree' | 'ml-rs';
export type ReduceScatterAlgorithm = 'auto' | 'ml-rs' | 'ml-ring';
export type AlltoallAlgorithm = 'auto' | 'pairwise' | 'by-host';

/** The collectives that have more than one algorithm. */
export type CollectiveWithChoice = 'allreduce' | 'allgather' | 'broadcast' | 'reduce' | 'reduceScatter' | 'alltoall';

export type { InitOptions } from './options/index.js';

/**
 * Holds an asynchronous call back until `flag[0] === value`, so that it can start while JavaScript is blocked.
 * Later ordered calls wait behind it, so the flag must be set in the end.
 */
export interface Gate {
  flag: Float32Array | Int32Array;
  value: number;
}

/** Arithmetic that is bound to its arrays, so that the core can do it without JavaScript. */
export interface Routine {
  /** Does it now. */
  run(): void;
}

/**
 * Each function makes a routine, which gives the same bits on every processor. Its arrays must not overlap.
 * A matrix M lies row after row. `p` holds `rank` vectors as long as a column of M, and `q` as many as long as a row.
 */
export interface Routines {
  copy(to: Float32Array, from: Float32Array): Routine;
  /** Does what the function `roundToInt8` does. */
  roundToInt8(values: Float32Array, remainder: Float32Array): Routine;
  /** Replaces a vector that depends on earlier ones by a random one. Changes nothing if an element is not finite. */
  orthonormalize(vectors: Float32Array, rank: number): Routine;
  /** Adds `addend` to M, and sets P to M Q. */
  addAndMultiply(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number, addend: Float32Array): Routine;
  /** Sets Q to Mᵀ P. */
  multiplyTransposed(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number): Routine;
  /** Sets M to P Qᵀ. */
  expand(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number): Routine;
  /** Takes P Qᵀ out of M. */
  subtract(matrix: Float32Array, p: Float32Array, q: Float32Array, rank: number): Routine;
}

/**
 * The gates to wait for and routines to run, in order, after the previous call has ended and before this one starts.
 * The rank sends no heartbeat during a routine, so each should take under a second.
 */
export type After = Gate | readonly (Gate | Routine)[];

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

export interface BroadcastOptions extends RootOptions {
  algorithm?: BroadcastAlgorithm;
}

export interface ReduceOptions<T> extends ReductionOptions, RootOptions, Output<T> {
  algorithm?: ReduceAlgorithm;
}

export interface ReduceScatterOptions<T> extends ReductionOptions, Output<T> {
  algorithm?: ReduceScatterAlgorithm;
}

export interface Tagged {
  /** From 0, the default, to 2^31 - 1. A receive takes only messages with its tag. */
  tag?: number;
}

/** Which messages a receive or a probe takes. What is left out may be anything. */
export interface MessageFilter {
  from?: number;
  tag?: number;
}

/** What is known of a message. */
export interface Envelope {
  from: number;
  tag: number;
  /** In elements of the sender's array. */
  length: number;
}

export interface AlltoallOptions {
  /** Elements for each rank. The default is equal parts. */
  splits?: ArrayLike<number>;
  algorithm?: AlltoallAlgorithm;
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

/** How one way to a peer is doing. Counts are since the world began. */
export interface PathStatus {
  peer: number;
  /** The index of the rail on this rank. */
  rail: number;
  /** The rail's, and the relay's if there is one. */
  name: string;
  /** `unused` has had no need to connect. `standby` takes over if the others fail. */
  state: 'unused' | 'up' | 'standby' | 'down';
  /** Of frames, each counted once. */
  sentBytes: number;
  /** Of frames and control messages. */
  receivedBytes: number;
  resentBytes: number;
  reconnections: number;
  /** Kept for sending again. */
  unacknowledgedBytes: number;
  /** For this peer, on whichever path has room first, so all its paths give the same. */
  waitingBytes: number;
  /** What sharing goes by. It is 0 unless the peer has several paths. */
  bytesPerSecond: number;
  /** The time in which a socket had bytes to deliver, and the peer had room for them. */
  busySeconds: number;
  /** The time in which more than two packets waited for the link. It is sampled 20 times a second. */
  backedUpSeconds: number;
  /** TCP's latest estimate of what the path can carry. */
  deliveryBytesPerSecond: number;
  /** The shortest that a socket has seen. */
  roundTripSeconds: number;
  /** Why it is down. */
  trouble: string;
}

/** A call that is under way. */
export interface Wait {
  call: string;
  /** Since it began. For a message, since anything moved. */
  seconds: number;
  /** The ranks of the world that it needs next. */
  awaits: number[];
  /** For a collective: the id of its queue, and its place there, counted from 1. */
  lane?: string;
  number?: number;
}

/** A call counts once for each of its transfers or messages. */
export interface CallStats {
  callsBegun: number;
  callsEnded: number;
  /** With at least one call under way. */
  secondsInCalls: number;
  secondsOutsideCalls: number;
  waits: Wait[];
}

/** What has held the job back in the last few seconds. */
export interface Verdict {
  /**
   * Ranks are `silent` if they do not answer, `absent` if others have waited for them in one call for seconds, and
   * `computing` if they come late again and again. In a `circle`, all that are awaited wait themselves.
   */
  cause: 'none' | 'silent' | 'failed' | 'absent' | 'circle' | 'computing' | 'link';
  text: string;
  /** The ranks of the world that are to blame, the worst first. */
  ranks: number[];
  slowest: null | { kind: 'rank'; rank: number; host: string } | { kind: 'link'; host: string; rail: string };
}

export interface Stats extends CallStats {
  collectives: number;
  sealedBytes: number;
  openedBytes: number;
  rails: { name: string; sentBytes: number }[];
  /** For each peer and rail that has been in use. */
  paths: PathStatus[];
}

/** The settings that `init` chose. */
export interface WorldInfo {
  /** The job's name, or `unnamed` if nothing gave it one. */
  job: string;
  cipher: Cipher;
  cipherLibrary: string;
  vectorInstructions: string;
  /** How the ranks found each other. */
  bootstrap: 'mpi' | 'rendezvous' | 'alone';
  /** The MPI library that started the job, or `none`. */
  mpi: string;
  /** Host names; `hostOf` indexes them by rank. */
  hosts: readonly string[];
  hostOf: readonly number[];
  rails: readonly string[];
  /** On a host's first rank: the relays, small MTUs and rails left out that `init` found on the ways to other hosts. */
  cautions: readonly { text: string; remedy: string }[];
  railPolicy: RailPolicy;
  sharedMemoryBytes: number;
  fusionThreshold: number;
  logLevel: LogLevel;
}

/** The blocking calls, which plaintext MPI offers too, so that one kernel can run over either. */
export interface SyncCollectives {
  /** This process's number, from 0 to `size - 1`. */
  readonly rank: number;
  /** How many ranks there are. */
  readonly size: number;
  /** `allreduce`, blocking until it is done. */
  allreduceSync<T extends TypedArray>(data: T, options?: AllreduceOptions<T>): T;
  /** `allgather`, blocking until it is done. */
  allgatherSync<T extends TypedArray>(data: T, options?: AllgatherOptions<T>): T;
  /** `broadcast`, blocking until it is done. */
  broadcastSync<T extends TypedArray>(data: T, options?: BroadcastOptions): T;
  /** `reduceScatter`, blocking until it is done. */
  reduceScatterSync<T extends TypedArray>(data: T, options?: ReduceScatterOptions<T>): T;
  /** `alltoall`, blocking until it is done. */
  alltoallSync<T extends TypedArray>(data: T, options?: AlltoallOptions & Output<T>): AlltoallResult<T>;
  /** `send`, blocking until it is done. */
  sendSync(data: TypedArray, to: number): void;
  /** `recv`, blocking until it is done. */
  recvSync<T extends TypedArray>(data: T, from: number): T;
  /** `barrier`, blocking until it is done. */
  barrierSync(): void;
}

/** A group of ranks and the calls among them. All ranks must make their unnamed calls in the same order. */
export interface Communicator extends SyncCollectives {
  /** This rank's number among those of its host. */
  readonly localRank: number;
  /** How many ranks its host has. */
  readonly localSize: number;
  /** This rank's number among those that have its `localRank`, one on each host. */
  readonly crossRank: number;
  /** How many hosts have a rank with its `localRank`. */
  readonly crossSize: number;
  /** The settings that `init` chose. */
  readonly info: WorldInfo;

  /** Combines the ranks' arrays element by element, in place or into `out`. The default `op` is `average`. */
  allreduce<T extends TypedArray>(data: T, options?: AllreduceOptions<T> & Named & { after?: After }): Promise<T>;
  /** Joins the ranks' arrays in rank order. Their lengths may differ. */
  allgather<T extends TypedArray>(data: T, options?: AllgatherOptions<T> & Named): Promise<T>;
  /** Overwrites `data` with the root's. The default root is rank 0. */
  broadcast<T extends TypedArray>(data: T, options?: BroadcastOptions & Named): Promise<T>;
  /** Combines as `allreduce` does and gives each rank one part; the first `length % size` are one element longer. */
  reduceScatter<T extends TypedArray>(data: T, options?: ReduceScatterOptions<T> & Named): Promise<T>;
  /** Sends one part of `data` to each rank, and joins the parts that arrive in rank order. */
  alltoall<T extends TypedArray>(data: T, options?: AlltoallOptions & Output<T> & Named): Promise<AlltoallResult<T>>;
  /** Combines as `allreduce` does, but only on the root; other ranks' arrays are left alone. */
  reduce<T extends TypedArray>(data: T, options?: ReduceOptions<T> & Named): Promise<T>;
  /** `reduce`, blocking until it is done. */
  reduceSync<T extends TypedArray>(data: T, options?: ReduceOptions<T>): T;
  /** The root gets the ranks' arrays joined; the others get an empty array. */
  gather<T extends TypedArray>(data: T, options?: RootOptions & Output<T> & Named): Promise<T>;
  /** `gather`, blocking until it is done. */
  gatherSync<T extends TypedArray>(data: T, options?: RootOptions & Output<T>): T;
  /** Cuts the root's array as `reduceScatter` does. On other ranks `data` gives only the type, and may be empty. */
  scatter<T extends TypedArray>(data: T, options?: RootOptions & Output<T> & Named): Promise<T>;
  /** `scatter`, blocking until it is done. */
  scatterSync<T extends TypedArray>(data: T, options?: RootOptions & Output<T>): T;
  /** Sends `data` to one rank, which must receive it. Messages with one tag between two ranks keep their order. */
  send(data: TypedArray, to: number, options?: Tagged): Promise<void>;
  /** `send`, blocking until it is done. */
  sendSync(data: TypedArray, to: number, options?: Tagged): void;
  /** Fills `data` with the next message with this tag from one rank, which must have the same type and length. */
  recv<T extends TypedArray>(data: T, from: number, options?: Tagged): Promise<T>;
  /** `recv`, blocking until it is done. */
  recvSync<T extends TypedArray>(data: T, from: number, options?: Tagged): T;
  /** Receives the oldest message that passes `filter`. It must have the type of `data`, and may be shorter. */
  recvAny(data: TypedArray, filter?: MessageFilter): Promise<Envelope>;
  /** `recvAny`, blocking until it is done. */
  recvAnySync(data: TypedArray, filter?: MessageFilter): Envelope;
  /** Waits for a message that passes `filter`, and leaves it to be received. */
  probe(filter?: MessageFilter): Promise<Envelope>;
  /** `probe`, blocking until it is done. */
  probeSync(filter?: MessageFilter): Envelope;
  /** `probe` without waiting: undefined if no such message has come. */
  tryProbe(filter?: MessageFilter): Envelope | undefined;
  /** Resolves once every rank has called it. */
  barrier(): Promise<void>;

  /** Gives every rank a structured clone of the root's value. */
  broadcastObject<V>(value: V, options?: RootOptions & Named): Promise<V>;
  /** Gives every rank a structured clone of each rank's value, in rank order. */
  allgatherObject<V>(value: V, options?: Named): Promise<V[]>;
  /** `broadcastObject`, blocking until it is done. */
  broadcastObjectSync<V>(value: V, options?: RootOptions): V;
  /** `allgatherObject`, blocking until it is done. */
  allgatherObjectSync<V>(value: V): V[];
  /** Checks that all ranks hold the same names, types and lengths, then overwrites the arrays with the root's. */
  broadcastParameters(parameters: ParameterArrays, options?: RootOptions): Promise<void>;
  /** `broadcastParameters`, blocking until it is done. */
  broadcastParametersSync(parameters: ParameterArrays, options?: RootOptions): void;

  /** An `allreduce` of each array. Small ones travel together. The arrays must not overlap. */
  groupedAllreduce<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllreduceOptions<T>, readonly T[]> & Named,
  ): Promise<T[]>;
  /** `groupedAllreduce`, blocking until it is done. */
  groupedAllreduceSync<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllreduceOptions<T>, readonly T[]>,
  ): T[];
  /** An `allgather` of each array. */
  groupedAllgather<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllgatherOptions<T>, readonly T[]> & Named,
  ): Promise<T[]>;
  /** `groupedAllgather`, blocking until it is done. */
  groupedAllgatherSync<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<AllgatherOptions<T>, readonly T[]>,
  ): T[];
  /** A `reduceScatter` of each array. */
  groupedReduceScatter<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<ReduceScatterOptions<T>, readonly T[]> & Named,
  ): Promise<T[]>;
  /** `groupedReduceScatter`, blocking until it is done. */
  groupedReduceScatterSync<T extends TypedArray>(
    arrays: readonly T[],
    options?: Grouped<ReduceScatterOptions<T>, readonly T[]>,
  ): T[];
  /** Resolves to the rows that any rank has, once each and in ascending order. */
  sparseAllreduce<I extends IndexArray, V extends FloatArray>(
    rows: Sparse<I, V>,
    options?: SparseOptions & Named,
  ): Promise<Sparse<I, V>>;
  /** `sparseAllreduce`, blocking until it is done. */
  sparseAllreduceSync<I extends IndexArray, V extends FloatArray>(
    rows: Sparse<I, V>,
    options?: SparseOptions,
  ): Sparse<I, V>;

  /** Answers its peers' calls with neutral data until all have joined. Resolves to the rank that joined last. */
  join(): Promise<number>;
  /** Ranks of one `color` form a communicator, ordered by `key` and then by rank. */
  split(color: number, key?: number): Promise<Communicator>;
  /** A communicator of these ranks, in this order. Only they call it, each with the same list. */
  group(ranks: ArrayLike<number>): Promise<Communicator>;

  /** The algorithm that `auto` takes for this many bytes per rank. */
  algorithmFor(collective: CollectiveWithChoice, bytes: number): string;
  /** Running totals for this rank, over the whole world. */
  stats(): Stats;
  /** Asks all ranks of the world, which need not call it. It blocks until they answer, for at most 1.5 s. */
  diagnose(): Verdict;
  /** Waits for pending calls, then frees this communicator and those made from it. Every rank must call it. */
  close(): Promise<void>;
}
