/** An engine, as native/api/engine_commands.cc and native/binding/engine.cc offer it. Ranks are numbered as in the world. */

import type { SealringError } from '../../common/errors.js';
import type { PathStatus, TypedArray } from '../api.js';
import { CIPHER_LIBRARIES, CIPHERS } from '../options/table.js';
import type { Regions } from '../planner/plan/blocks.js';
import type { SliceLimits } from '../planner/plan/slicing.js';
import type { CoreObject } from './commands.js';
import type { Answer, Places, Survey } from './reports.js';

// Enumerations cross as indexes into these lists.
export { CIPHER_LIBRARIES, CIPHERS };

/** In the order of `Request::Kind` in native/named/request.h, which explains them. */
export const REQUESTS = ['named', 'flush', 'voteJoined', 'answer', 'resume'] as const;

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
}

/** What a recipe has whatever its lengths. */
export interface LengthlessSettings {
  plan: number;
  segmentBytes: number;
  sharedSlots: number;
  stored: number;
  working: number;
  wire: number;
  op: number;
  prescale: number;
  divisor: number;
  postscale: number;
  counted: boolean;
}

/** native/engine/blueprint.h explains these. */
export interface BlueprintSettings extends LengthlessSettings {
  inputs: Regions;
  outputs: Regions;
  split: number;
  grain: number;
  limits: SliceLimits;
}

export interface RecipeSettings extends LengthlessSettings {
  /** Input offset, output offset and count of each block that the plan uses, in elements. */
  extents: Float64Array;
  sliceElements: number;
  slices: number;
  depth: number;
  description: string;
  record: string;
}

/** A rail that a plug-in has made, for one engine to take over. */
export interface PluginRail {
  readonly plugin: number;
  readonly rail: number;
}

/** Points into the arrays that it was made from, and does not keep them alive. */
export type RoutineHandle = object;

/** A gate, or a routine with the arrays that must outlive its run. */
export type Prerequisite = [flag: TypedArray, bits: number] | [routine: RoutineHandle, arrays: readonly TypedArray[]];

/** A named call that all ranks have agreed on: its name and its record, both as JSON. */
export type Decision = [name: string, record: string];

/** `handedOver` is set if JavaScript must run a named call. */
export type Outcome = [ticket: number, error?: SealringError, handedOver?: Decision[]];

export interface EngineCommands extends CoreObject {
  addPluginRail(name: string, rail: PluginRail): number;
  /** Makes a plug-in's rail a part of the channel to `peer`, so that it can fail over. Both ends give the same `path`. */
  addPluginStrand(rail: number, peer: number, path: number, isStriped: boolean): void;
  setPeerAddress(rail: number, peer: number, address: Uint8Array): void;
  /** `control` gives each peer's rail for control messages. `polled` are the rails on which frames may arrive. */
  setRoutes(railsByPeer: readonly (readonly number[])[], control: readonly number[], polled: readonly number[]): void;
  /** With `echo`, the peer answers with a heartbeat instead of noting it. */
  ping(rail: number, peer: number, echo: boolean): void;
  /** Looks at every rail first. */
  takePings(): [from: number, sendersRail: number][];

  /** Attaches arena `id`, or creates one. Gives its id, or undefined if there is no room. */
  shareMemory(label: string, bytes: number, id?: number): number | undefined;
  /** The memory lives on in the lanes that use it. */
  forgetSharedMemory(label: string): void;
  openLane(
    lane: bigint,
    members: readonly number[],
    neighbours: readonly number[],
    sharedMemory?: string,
    offset?: number,
    bytes?: number,
  ): void;
  neighboursAttached(lane: bigint): boolean;
  /** Also releases the lane's plans, blueprints, recipes and rungs. */
  closeLane(lane: bigint): void;
  /** Fails the lane on all its ranks. */
  failLane(lane: bigint, code: number, message: string): void;
  /** Asks the other ranks for the record of the call that this rank would make next. Call again for the answer. */
  peek(lane: bigint): string | undefined;
  /** Lets the watchdog judge a wait that has no call under way. It warns with `report`, and in the end throws. */
  noteWait(lane: bigint, seconds: number, report: string): void;

  compile(lane: bigint, plan: Int32Array): number;
  addBlueprint(settings: BlueprintSettings): number;
  /** Makes a recipe of a blueprint. `counts` has the elements of each region, or one number for all. */
  cut(blueprint: number, counts: Float64Array, description: string, record: string): number;
  /** Makes a recipe whose blocks lie where the caller says. */
  prepare(settings: RecipeSettings): number;
  /** A ladder of recipes for inputs of up to `bytes`, which is `shorter` with one more rung. */
  addRung(recipe: number, bytes: number, shorter?: number): number;
  /** The arguments of a named call. It has a `recipe` if it runs by itself and in one transfer. */
  addForm(description: string, record: string, bytes: number, recipe?: number): number;
  /** Takes the handle of any of these. */
  release(handle: number): void;
  /** Gives the lane of `allgathers`, a ladder, a negotiator. */
  negotiate(allgathers: number, rank: number, cycleSeconds: number, fusionBytes: number): void;

  /** Once for an engine. `sharedMemory` has a ring of `ringBytes` for each ordered pair of `neighbours`. */
  openPostOffice(
    pieceBytes: number,
    depth: number,
    neighbours: readonly number[],
    sharedMemory: string | undefined,
    ringBytes: number,
  ): void;
  /** Opens a lane for messages, and gives the handle of its mailbox. `closeLane` closes both. */
  openMailbox(lane: bigint, members: readonly number[]): number;
  /** The source, tag, type and bytes of the oldest such message that has come. `from` is a rank of the mailbox. */
  tryProbe(mailbox: number, from: number, tag: number): number[] | undefined;

  /** For a helper, whose arrays the core cannot reach: starts a transfer on copies of them. */
  startCopy(recipe: number, input: TypedArray, output: TypedArray, ticket: number): void;
  /** The same for `post`. One that `blocks` gives its output at once. */
  postCopy(
    mailbox: number,
    data: TypedArray,
    ticket: number,
    blocks: boolean,
    kind: number,
    peer: number,
    tag: number,
    type: number,
  ): Uint8Array | undefined;
  takeCopies(): [ticket: number, status: number, outputOrMessage: Uint8Array | string][];

  /** Collectives, sealed bytes, opened bytes, then each rail's sent bytes. */
  totals(): number[];
  /** In the order of peers. MPI's rail is listed once it has carried frames, and gives only `sentBytes`. */
  paths(): PathStatus[];
  report(): Answer;
  /** From now on this rank may ask the others for their reports. The verdict on a time-out is left in `verdictFile`. */
  openCensus(places: Places, card: string, verdictFile: string): void;
  /** Listens for `sealring status` at this Unix socket. */
  openDesk(path: string): void;
  /** Asks all ranks. `survey` takes its result, and gives nothing until they have answered or have had their time. */
  beginSurvey(): number;
  survey(askedAt: number): Survey | undefined;
  /** Begins to record. Only rank 0 opens `path`, and it must do so first. */
  openTimeline(path: string, title: string): void;
  /** Sends rank 0 the events so far. Gives 0 once it has them all. */
  flushTimeline(): number;
  /** This rank will make no more calls. */
  leave(): void;
  /** Whether all ranks have left. Throws if a lost rank means that they never will. */
  hasLeft(): boolean;
  hasFailed(): boolean;
  /** Whether every peer that was told of a failure has acknowledged it, or is lost. */
  isHeard(): boolean;
  /** Fails all calls on this rank alone, with `ERR_PEER_LOST`. */
  giveUp(reason: string): void;
  /** Ends the progress thread, closes the rails and wipes the keys. */
  stop(): void;
}

/** The calls that carry arrays. In Node they go straight to C functions. */
export interface DirectCalls {
  run(recipe: number, input: TypedArray, output: TypedArray): void;
  /** True if the call ended within `patience` seconds; otherwise `takeFinished` reports it. */
  start(
    recipe: number,
    input: TypedArray,
    output: TypedArray,
    ticket: number,
    patience: number,
    prerequisites?: readonly Prerequisite[],
  ): boolean;
  /** Hands a request to the negotiator that was made with `allgathers`. True if it ended within `patience` seconds. */
  submit(
    allgathers: number,
    kind: number,
    ticket: number,
    patience: number,
    name?: string,
    form?: number,
    ladder?: number,
    input?: TypedArray,
    output?: TypedArray,
  ): boolean;
  /**
   * Makes a send, a receive or a probe, as `start` does; with infinite `patience`, as `run` does. `peer` is a rank of the
   * mailbox. `envelope` gets the source, tag, type and bytes of the message that was matched.
   */
  post(
    mailbox: number,
    data: TypedArray,
    ticket: number,
    patience: number,
    kind: number,
    peer: number,
    tag: number,
    type: number,
    envelope?: Float64Array,
  ): boolean;
  takeFinished(): Outcome[];
  /** Gives up once the first element is set. Its buffer must be shared, so that it cannot be transferred away. */
  watchAbortFlag(flag: Int32Array): void;
  /** Stops the engine, which touches no array from then on. */
  close(): void;
}

export interface NativeEngine extends EngineCommands, DirectCalls {
  /** Stops the engine and frees it. */
  destroy(): void;
}
