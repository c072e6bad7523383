/** The one file that loads the addon, and the addon's surface as JavaScript sees it. */

import { createRequire } from 'node:module';
import { ERROR_CODES, SealringError } from '../../common/errors.js';
import { locateAddon } from '../../setup/addon-path.js';
import type { TypedArray } from '../api.js';

// Enumerations cross as indexes into these lists.
export const CIPHERS = ['none', 'aes-128-gcm', 'aes-256-gcm'] as const;
export const CIPHER_LIBRARIES = ['openssl', 'ipsec-mb', 'vaes'] as const;
export const ACTIVITIES = ['call', 'copy', 'reduce', 'seal', 'open', 'send'] as const;

export type CipherLibrary = (typeof CIPHER_LIBRARIES)[number];

export interface EngineSettings {
  rank: number;
  size: number;
  segmentBytes: number;
  cipher: number;
  cipherLibrary: number;
  keyLifetimeBytes: number;
  keyLifetimeSegments: number;
  timeout: number;
  stallWarning: number;
  quiet: boolean;
  trace: boolean;
}

export interface RecipeSettings {
  plan: number;
  /** Input offset, output offset and count of each block that the plan uses, in elements. */
  extents: Float64Array;
  sliceElements: number;
  slices: number;
  depth: number;
  segmentBytes: number;
  sharedSlots: number;
  stored: number;
  working: number;
  wire: number;
  op: number;
  prescale: number;
  divisor: number;
  postscale: number;
  description: string;
}

/** Ranks are numbered as in the world. Rail 0 must reach every rank. */
export interface NativeEngine {
  addMpiRail(world: NativeMpiWorld): number;
  addUcxRail(device: string, rdma: boolean): number;
  /** A rail that is emptied by `takeSent` and fed by `deliver`. */
  addMemoryRail(): number;
  takeSent(): { to: number; bytes: Uint8Array }[];
  deliver(from: number, bytes: Uint8Array): void;
  railAddress(rail: number): Uint8Array;
  setPeerAddress(rail: number, peer: number, address: Uint8Array): void;
  setRoutes(railsByPeer: readonly (readonly number[])[], polled: readonly number[]): void;
  /** With `echo`, the peer pings back instead of noting it. */
  ping(rail: number, peer: number, echo: boolean): void;
  takePings(): [from: number, sendersRail: number][];

  /** False if there is no room to create it. */
  mapSharedFile(name: string, bytes: number, create: boolean): boolean;
  unlinkSharedFile(name: string): void;
  openLane(
    lane: bigint,
    members: readonly number[],
    neighbours: readonly number[],
    sharedFile?: string,
    offset?: number,
    bytes?: number,
  ): void;
  neighboursAttached(lane: bigint): boolean;
  closeLane(lane: bigint): void;
  /** Fails the lane on all its ranks. */
  failLane(lane: bigint, code: number, message: string): void;
  /** Asks the other ranks for the description of the call that this rank would make next. Call again for the answer. */
  peek(lane: bigint): string | undefined;

  compile(lane: bigint, plan: Int32Array): number;
  prepare(settings: RecipeSettings): number;
  release(planOrRecipe: number): void;
  run(recipe: number, input: TypedArray, output: TypedArray, ticket: number): void;
  /** True if the call ended within `patience` seconds; otherwise `takeFinished` reports it. */
  start(
    recipe: number,
    input: TypedArray,
    output: TypedArray,
    ticket: number,
    patience: number,
    gateFlag?: TypedArray,
    gateBits?: number,
  ): boolean;
  takeFinished(): [ticket: number, error?: SealringError][];

  /** Collectives, sealed bytes, opened bytes, then each rail's sent bytes. */
  totals(): number[];
  /** Five numbers an event: activity, rail or ticket, bytes, and start and end in seconds of `process.hrtime`. */
  takeTrace(): Float64Array;
  leave(): void;
  hasFailed(): boolean;
  destroy(): void;
}

export interface NativeMpiWorld {
  rank(): number;
  size(): number;
  hostLeader(): number;
  exchange(mine: Uint8Array, timeout: number): Uint8Array[];
  startBarrier(): void;
  barrierIsDone(): boolean;
  free(): void;
  preparePlaintext(): void;
  plaintext(
    call: number,
    input: TypedArray,
    output: TypedArray,
    type: number,
    op: number,
    peer: number,
    inputCounts?: Int32Array,
    outputCounts?: Int32Array,
  ): void;
}

export interface Addon {
  Engine: new (settings: EngineSettings, jobKey: Uint8Array, onFinished: () => void) => NativeEngine;
  MpiWorld: new () => NativeMpiWorld;
  setErrorMaker(make: (code: number, message: string) => Error): void;
  finalizeMpi(): void;
  measureCipher(cipher: number, library: number, opening: boolean, bytes: number, seconds: number): number;
  readonly mpiVersion: string;
  /** Empty without UCX. */
  readonly ucxVersion: string;
  readonly hasIpsecMb: boolean;
  readonly hasVaes: boolean;
  readonly vectorInstructions: string;
  readonly counterBytesPerRank: number;
}

let addon: Addon | undefined;

export function loadAddon(): Addon {
  if (addon) return addon;
  const addonPath = locateAddon();
  // On loading, UCX would take SIGHUP for a debugging switch, and SIGSEGV away from WebAssembly's bounds checks.
  process.env.UCX_DEBUG_SIGNO ??= '0';
  process.env.UCX_ERROR_SIGNALS ??= '';
  // It would also test its memory hooks by growing and shrinking the heap by a page. Where V8's code lies just above
  // the heap, only the shrinking succeeds, and it unmaps memory that is in use.
  process.env.UCX_MEM_EVENTS ??= 'no';
  try {
    addon = createRequire(import.meta.url)(addonPath) as Addon;
  } catch (cause) {
    const message = `the addon did not load: ${(cause as Error).message}; run \`sealring setup\``;
    throw new SealringError('ERR_CONFIG', message, { cause });
  }
  addon.setErrorMaker((code, message) => new SealringError(ERROR_CODES[code], message));
  return addon;
}
