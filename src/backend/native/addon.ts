/** The one file that loads native code, and the core's surface as JavaScript sees it. */

import { createRequire } from 'node:module';
import { ERROR_CODES, SealringError } from '../../common/errors.js';
import { locatePart } from '../../setup/addon-path.js';
import { explainLoadFailure } from '../../setup/load-failure.js';
import type { Part } from '../../setup/variant.js';
import type { TypedArray } from '../api.js';
import { CIPHER_LIBRARIES, CIPHERS } from '../options/table.js';
import type { NativeCalls } from './calls.js';
import type { RoutineHandle } from './routines.js';

export { canUsePlugin as canLoadPart } from '../../setup/addon-path.js';

// Enumerations cross as indexes into these lists.
export { CIPHER_LIBRARIES, CIPHERS };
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
  heartbeatTimeout: number;
  /** Whether this rank's machine has a core for each of its ranks. */
  hasOwnCore?: boolean;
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
  record: string;
  counted: boolean;
}

/** A rail that a plug-in has made, for one engine to take over. */
export interface PluginRail {
  readonly opaque: unique symbol;
}

/** A gate, or a routine with the arrays that must outlive its run. */
export type Prerequisite = [flag: TypedArray, bits: number] | [routine: RoutineHandle, arrays: readonly TypedArray[]];

/** Ranks are numbered as in the world. */
export interface NativeEngine extends NativeCalls {
  addPluginRail(name: string, rail: PluginRail): number;
  /** A rail that is emptied by `takeSent` and fed by `deliver`. */
  addMemoryRail(): number;
  takeSent(): { to: number; bytes: Uint8Array }[];
  deliver(from: number, bytes: Uint8Array): void;
  setPeerAddress(rail: number, peer: number, address: Uint8Array): void;
  /** `control` gives each peer's rail for control messages. `polled` are the rails on which frames may arrive. */
  setRoutes(railsByPeer: readonly (readonly number[])[], control: readonly number[], polled: readonly number[]): void;
  /** With `echo`, the peer answers with a heartbeat instead of noting it. */
  ping(rail: number, peer: number, echo: boolean): void;
  takePings(): [from: number, sendersRail: number][];

  openLane(
    lane: bigint,
    members: readonly number[],
    neighbours: readonly number[],
    sharedMemory?: string,
    offset?: number,
    bytes?: number,
  ): void;
  neighboursAttached(lane: bigint): boolean;
  closeLane(lane: bigint): void;
  /** Fails the lane on all its ranks. */
  failLane(lane: bigint, code: number, message: string): void;
  /** Asks the other ranks for the record of the call that this rank would make next. Call again for the answer. */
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
    prerequisites?: readonly Prerequisite[],
  ): boolean;

  /** Collectives, sealed bytes, opened bytes, then each rail's sent bytes. */
  totals(): number[];
  /** Five numbers an event: activity, rail or ticket, bytes, and start and end in seconds of `process.hrtime`. */
  takeTrace(): Float64Array;
  /** This rank will make no more calls. */
  leave(): void;
  /** Whether all ranks have left. Throws if a lost rank means that they never will. */
  hasLeft(): boolean;
  hasFailed(): boolean;
  /** Whether every peer that was told of a failure has acknowledged it, or is lost. */
  isHeard(): boolean;
  /** Fails all calls on this rank alone, with `ERR_PEER_LOST`. */
  giveUp(reason: string): void;
  /** Gives up once the first element is set. Its buffer must be shared, so that it cannot be transferred away. */
  watchAbortFlag(flag: Int32Array): void;
  destroy(): void;
}

export interface Addon {
  Engine: new (settings: EngineSettings, jobKey: Uint8Array, onFinished: () => void) => NativeEngine;
  measureCipher(cipher: number, library: number, opening: boolean, bytes: number, seconds: number): number;
  /** For each of SIGTERM and SIGINT that has no handler. */
  endProcessOneOnSignals(): void;
  readonly hasIpsecMb: boolean;
  readonly vectorInstructions: string;
  readonly counterBytesPerRank: number;
}

interface AnyPart {
  setErrorMaker(make: (code: number, message: string) => Error): void;
}

const loaded = new Map<Part, AnyPart>();

function requirePart(part: Part): AnyPart {
  const path = locatePart(part);
  try {
    return createRequire(import.meta.url)(path);
  } catch (cause) {
    throw new SealringError('ERR_CONFIG', explainLoadFailure(path, cause as Error), { cause });
  }
}

/** The core or a plug-in, built first if need be. */
export function loadPart<Surface>(part: Part): Surface {
  if (!loaded.has(part)) {
    const binary = requirePart(part);
    binary.setErrorMaker((code, message) => new SealringError(ERROR_CODES[code], message));
    loaded.set(part, binary);
  }
  return loaded.get(part) as Surface;
}

export const loadAddon = (): Addon => loadPart('core');
