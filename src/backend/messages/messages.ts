/** `send` and `recv`. Each direction between two ranks is a lane of its own, over the rails even within a host. */

import type { TypedArray } from '../api.js';
import { checkRank } from '../calls/arguments.js';
import { bytesOf, type ElementType, elementTypeOf, nativeArithmetic } from '../calls/element-types.js';
import { RecipeCache } from '../calls/recipe-cache.js';
import { type CompiledPlan, compilePlan, type Group, prepareRecipe } from '../calls/recipes.js';
import { describePurpose } from '../calls/record.js';
import type { Transfer } from '../calls/transfer.js';
import { Lane, type RecipeSource } from '../engine/lane.js';
import { cutSlices } from '../planner/plan/slicing.js';
import type { Frame, Plan } from '../planner/plan/steps.js';
import { laneId } from '../world/open-lanes.js';
import type { Runtime } from '../world/runtime.js';

/** Up to here a send does not wait for its `recv`. Beyond, each slice is answered, which bounds the receiver's memory. */
const EAGER_BYTES = 64 * 1024;
/** `kMostSlicesInFlight` of native/engine/call.h. */
const MOST_SLICES_IN_FLIGHT = 48;

export interface MessageSpec {
  readonly type: ElementType;
  readonly count: number;
  readonly refused?: true;
}

function messagePlan(from: number, to: number, rank: number, eager: boolean): Plan {
  const data: Frame = { origin: from, id: 0, blocks: [0] };
  const answer: Frame = { origin: to, id: 0, blocks: [] };
  const put = (frame: Frame, peer: number): Plan => [
    { kind: 'seal', frame, from: { space: 'input', base: 0 } },
    { kind: 'send', peer, frames: [frame] },
  ];
  const take = (frame: Frame): Plan => [
    { kind: 'recv', peer: frame.origin, frames: [frame] },
    { kind: 'open', frame, to: { space: 'output', base: 0 } },
  ];
  if (rank === from) return [...put(data, to), ...(eager ? [] : take(answer))];
  return [...take(data), ...(eager ? [] : put(answer, from))];
}

function messageRecipes(
  runtime: Runtime,
  lane: bigint,
  { rank, worldRanks }: Group,
  from: number,
  to: number,
): RecipeSource<MessageSpec> {
  const { engine, pipeline } = runtime;
  const [answered, eager]: CompiledPlan[] = [false, true].map((kind) =>
    compilePlan(engine, lane, messagePlan(from, to, rank, kind), worldRanks),
  );
  const cache = new RecipeCache<MessageSpec>(
    (a, b) => a.type === b.type && a.count === b.count && a.refused === b.refused,
    (recipe) => engine.release(recipe),
  );
  const prepare = ({ type, count, refused }: MessageSpec): number => {
    const bytes = count * bytesOf(type);
    return prepareRecipe(engine, {
      plan: bytes <= EAGER_BYTES ? eager : answered,
      extents: Float64Array.of(0, 0, count),
      slicing: cutSlices(
        { longestBlockBytes: bytes, regionsTimesSplit: 1, sharedSlots: 0 },
        { ...pipeline, depth: Math.min(MOST_SLICES_IN_FLIGHT, 2 * pipeline.depth), sharedBytes: 0 },
      ),
      segmentBytes: pipeline.segmentBytes,
      sharedSlots: 0,
      type,
      arithmetic: nativeArithmetic(type, undefined, 2, false),
      description: refused
        ? describePurpose({ call: 'refusal' })
        : `a message of ${count} ${type} from rank ${from} to rank ${to}`,
      counted: !refused,
    });
  };
  return {
    refusal: { type: 'uint8', count: 0, refused: true },
    get generation() {
      return cache.generation;
    },
    for: (spec) => cache.get(spec.count, spec, prepare),
    release: () => {
      cache.clear();
      for (const { handle } of [answered, eager]) engine.release(handle);
    },
  };
}

/** One communicator's messages. A lane is opened when it is first needed. */
export class Messages {
  private readonly lanes = new Map<number, Lane<MessageSpec>>();

  constructor(
    private readonly runtime: Runtime,
    private readonly group: Group,
    private readonly id: bigint,
  ) {}

  /** The lane of messages to `peer`. */
  to(peer: number): Lane<MessageSpec> {
    return this.lane(this.group.rank, this.checkPeer(peer, 'to'));
  }

  /** The lane of messages from `peer`. */
  from(peer: number): Lane<MessageSpec> {
    return this.lane(this.checkPeer(peer, 'from'), this.group.rank);
  }

  async idle(): Promise<void> {
    for (const lane of this.lanes.values()) await lane.idle();
  }

  close(): void {
    for (const lane of this.lanes.values()) lane.close();
  }

  private checkPeer(peer: number, name: string): number {
    if (checkRank(peer, name, this.group.topology.size) !== this.group.rank) return peer;
    throw new RangeError(`${name} must be another rank, but ${peer} is this one`);
  }

  private lane(from: number, to: number): Lane<MessageSpec> {
    const { runtime, group } = this;
    const key = from * group.topology.size + to;
    const known = this.lanes.get(key);
    if (known) return known;
    const id = laneId(this.id, `message ${from} ${to}`);
    runtime.engine.openLane(id, [group.worldRanks[from], group.worldRanks[to]], [group.worldRanks[group.rank]]);
    const lane = new Lane(id, runtime.dispatcher, messageRecipes(runtime, id, group, from, to));
    this.lanes.set(key, lane);
    return lane;
  }
}

/** Either end of a message. */
export function message<T extends TypedArray>(data: T): Transfer<T, MessageSpec> {
  return { spec: { type: elementTypeOf(data, 'data'), count: data.length }, input: data, output: data, result: data };
}
