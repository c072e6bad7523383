/** From a call's arguments to a recipe that the executor can run: choose, plan, compile, cut. Each is done once. */

import { SealringError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { NativeEngine } from '../native/addon.js';
import { regionCount, regionsInInput } from '../planner/plan/blocks.js';
import { encodePlan } from '../planner/plan/encode.js';
import { INT8_SCALE_ELEMENTS, planFor, WIRE_SHARES } from '../planner/plan/narrowing.js';
import { cutSlices, type Slicing, type Windows } from '../planner/plan/slicing.js';
import type { Algorithm, Job, Plan, Shape } from '../planner/plan/steps.js';
import type { Topology } from '../planner/plan/topology.js';
import type { Selector } from '../planner/selection/index.js';
import { REFUSAL } from './collectives.js';
import {
  bytesOf,
  ELEMENT_TYPES,
  type ElementType,
  NATIVE_OPS,
  type NativeArithmetic,
  nativeArithmetic,
} from './element-types.js';
import { extentsOf, longestRegion } from './layout.js';
import { RecipeCache } from './recipe-cache.js';
import { describeCall, recordOf } from './record.js';
import { type CallSpec, hashOf, sameSpec } from './spec.js';

/** A communicator's ranks, and this rank's place among them. */
export interface Group {
  readonly rank: number;
  readonly topology: Topology;
  /** The world's number for each rank. */
  readonly worldRanks: readonly number[];
  readonly selector: Selector;
}

export interface CompiledPlan {
  readonly handle: number;
  readonly blocks: readonly number[];
}

/** Hands one rank's plan to the engine. */
export function compilePlan(
  engine: NativeEngine,
  lane: bigint,
  plan: Plan,
  worldRanks: readonly number[],
): CompiledPlan {
  const { words, blocks } = encodePlan(plan, worldRanks);
  return { handle: engine.compile(lane, words), blocks };
}

export interface RecipeParts {
  readonly plan: CompiledPlan;
  readonly extents: Float64Array;
  readonly slicing: Slicing;
  readonly segmentBytes: number;
  readonly sharedSlots: number;
  readonly type: ElementType;
  readonly arithmetic: NativeArithmetic;
  readonly description: string;
  /** As JSON. */
  readonly record?: string;
  /** Whether `stats` counts its runs, as it does by default. */
  readonly counted?: boolean;
}

/** Hands a recipe to the engine, and gives its handle. */
export function prepareRecipe(engine: NativeEngine, parts: RecipeParts): number {
  const { plan, slicing, type, arithmetic, extents, segmentBytes, sharedSlots, description } = parts;
  const { record = '', counted = true } = parts;
  return engine.prepare({
    ...arithmetic,
    ...{ extents, segmentBytes, sharedSlots, description, slices: slicing.slices, depth: slicing.depth },
    ...{ record, counted },
    plan: plan.handle,
    sliceElements: slicing.sliceBytes / bytesOf(arithmetic.working),
    stored: ELEMENT_TYPES.indexOf(type),
    working: ELEMENT_TYPES.indexOf(arithmetic.working),
    wire: ELEMENT_TYPES.indexOf(arithmetic.wire),
    op: NATIVE_OPS.indexOf(arithmetic.op),
  });
}

/** The recipes of one lane of a communicator. */
export class Recipes {
  readonly refusal = REFUSAL.spec;
  private readonly plans = new Map<string, CompiledPlan & Shape>();
  private readonly cache: RecipeCache<CallSpec>;
  private readonly announced = new Set<string>();

  constructor(
    private readonly engine: NativeEngine,
    private readonly lane: bigint,
    private readonly group: Group,
    private readonly windows: Windows,
    private readonly log: Log,
  ) {
    this.cache = new RecipeCache(sameSpec, (recipe) => engine.release(recipe));
  }

  get generation(): number {
    return this.cache.generation;
  }

  for(spec: CallSpec): number {
    return this.cache.get(hashOf(spec), spec, this.make);
  }

  release(): void {
    this.cache.clear();
    for (const { handle } of this.plans.values()) this.engine.release(handle);
    this.plans.clear();
  }

  private readonly make = (spec: CallSpec): number => this.prepare(spec);

  private prepare(spec: CallSpec): number {
    const { collective, type } = spec;
    const { rank, topology, selector } = this.group;
    const { size } = topology;
    const inputBytes = longestRegion(spec) * regionsInInput(collective, size) * bytesOf(type);
    const compression = (topology.hosts.length > 1 && spec.arithmetic?.compression) || 'none';
    const narrowFrames = compression !== 'none';
    const wireShare = WIRE_SHARES[compression];
    const grain = compression === 'int8' ? INT8_SCALE_ELEMENTS : 1;
    const algorithm =
      spec.algorithm === 'auto'
        ? selector.choose(collective, inputBytes, wireShare)
        : selector.resolve(collective, spec.algorithm, inputBytes);
    if (spec.algorithm === 'auto' && !spec.purpose && !spec.context) this.announce(algorithm, inputBytes);

    const offloadShare = selector.offloadShareOf(algorithm, inputBytes);
    const plan = this.planOf(algorithm, { topology, root: spec.root ?? 0, offloadShare, narrowFrames });
    const { split, sharedSlots } = plan;
    const arithmetic = nativeArithmetic(type, spec.arithmetic, size, narrowFrames);
    const slicing = cutSlices(
      {
        longestBlockBytes: Math.ceil(longestRegion(spec) / split / grain) * grain * bytesOf(arithmetic.working),
        regionsTimesSplit: Math.min(regionCount(collective, size), 2 * size) * split,
        sharedSlots,
        wireShare,
        grainBytes: grain * bytesOf(arithmetic.working),
      },
      this.windows,
    );
    const record = recordOf(spec, size, algorithm.name);
    const description = describeCall(record);
    if (slicing.sliceBytes === 0)
      throw new SealringError('ERR_CONFIG', `shared memory is too small for ${description}`);
    const extents = extentsOf(spec, plan.blocks, split, rank, size, grain);
    const { segmentBytes } = this.windows;
    return prepareRecipe(this.engine, {
      plan,
      extents,
      slicing,
      segmentBytes,
      sharedSlots,
      type,
      arithmetic,
      description,
      record: JSON.stringify(record),
      counted: spec.purpose?.call !== 'negotiation' && spec.purpose?.call !== 'refusal',
    });
  }

  private planOf(algorithm: Algorithm, job: Job): CompiledPlan & Shape {
    const key = `${algorithm.collective} ${algorithm.name} ${job.root} ${job.offloadShare} ${job.narrowFrames}`;
    const { rank, worldRanks } = this.group;
    const plan = this.plans.get(key) ?? {
      ...compilePlan(this.engine, this.lane, planFor(algorithm, job, rank), worldRanks),
      ...algorithm.shape(job),
    };
    this.plans.set(key, plan);
    return plan;
  }

  /** Logs what `auto` chose, once for each algorithm and each doubling of the size. */
  private announce({ collective, name }: Algorithm, bytes: number): void {
    const key = `${collective} ${name} ${Math.floor(Math.log2(bytes))}`;
    if (this.group.rank !== 0 || !this.log.shows('info') || this.announced.has(key)) return;
    this.announced.add(key);
    this.log.write('info', `auto chose ${name} for ${collective} of ${bytes} bytes`);
  }
}
