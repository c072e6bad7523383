/** From a call's arguments to a recipe that the executor can run: choose, plan, compile, cut. Each is done once. */

import { SealringError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Compression } from '../api.js';
import type { LengthlessSettings, NativeEngine } from '../core/engine.js';
import { inputRegions, outputRegions, regionCount, regionsInInput } from '../planner/plan/blocks.js';
import { encodePlan } from '../planner/plan/encode.js';
import { INT8_SCALE_ELEMENTS, planFor, WIRE_SHARES } from '../planner/plan/narrowing.js';
import { sliceLimits, type Windows } from '../planner/plan/slicing.js';
import type { Algorithm, Job, Plan, Shape } from '../planner/plan/steps.js';
import type { Topology } from '../planner/plan/topology.js';
import type { Selector } from '../planner/selection/index.js';
import {
  bytesOf,
  ELEMENT_TYPES,
  type ElementType,
  NATIVE_OPS,
  type NativeArithmetic,
  nativeArithmetic,
} from './element-types.js';
import { RecipeCache } from './recipe-cache.js';
import { describeCall, recordOf } from './record.js';
import { type CallSpec, hashOf, longestRegion, sameKind, sameSpec } from './spec.js';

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

interface LengthlessParts {
  readonly plan: CompiledPlan;
  readonly segmentBytes: number;
  readonly sharedSlots: number;
  readonly type: ElementType;
  readonly arithmetic: NativeArithmetic;
  /** Whether `stats` counts its runs, as it does by default. */
  readonly counted?: boolean;
}

export function lengthlessSettings(parts: LengthlessParts): LengthlessSettings {
  const { plan, type, arithmetic, segmentBytes, sharedSlots, counted = true } = parts;
  return {
    ...arithmetic,
    ...{ plan: plan.handle, segmentBytes, sharedSlots, counted },
    stored: ELEMENT_TYPES.indexOf(type),
    working: ELEMENT_TYPES.indexOf(arithmetic.working),
    wire: ELEMENT_TYPES.indexOf(arithmetic.wire),
    op: NATIVE_OPS.indexOf(arithmetic.op),
  };
}

/** What was chosen for a call. */
interface Choice {
  readonly spec: CallSpec;
  readonly algorithm: Algorithm;
  readonly plan: CompiledPlan & Shape;
}

const sameChoice = (a: Choice, b: Choice): boolean => a.plan === b.plan && sameKind(a.spec, b.spec);

/** A blueprint, with the lengths of the longest region for which it would be chosen too. */
export interface Offer {
  readonly blueprint: number;
  readonly algorithm: string;
  readonly least: number;
  readonly most: number;
}

/** The first whole number from `low` to `high` for which `holds`, which must also hold for all after it. */
function firstWhere(low: number, high: number, holds: (value: number) => boolean): number {
  if (low === high) return low;
  const middle = Math.floor((low + high) / 2);
  return holds(middle) ? firstWhere(low, middle, holds) : firstWhere(middle + 1, high, holds);
}

/** The recipes of one lane of a communicator. */
export class Recipes {
  private readonly plans = new Map<string, CompiledPlan & Shape>();
  private readonly cache: RecipeCache<CallSpec>;
  private readonly blueprints: RecipeCache<Choice>;
  private readonly announced = new Set<string>();

  constructor(
    private readonly engine: NativeEngine,
    private readonly lane: bigint,
    private readonly group: Group,
    private readonly windows: Windows,
    private readonly log: Log,
  ) {
    this.cache = new RecipeCache(sameSpec, (recipe) => engine.release(recipe));
    this.blueprints = new RecipeCache(sameChoice, (blueprint) => engine.release(blueprint));
  }

  /** Changes whenever a recipe that `for` gave may have been freed. */
  get generation(): number {
    return this.cache.generation;
  }

  for(spec: CallSpec): number {
    return this.cache.get(hashOf(spec), spec, this.make);
  }

  /** For a client that cuts its own recipes. The spec's algorithm must be `auto`. */
  offer(spec: CallSpec): Offer {
    const choice = this.choose(spec);
    const stepOf = (count: number): number =>
      this.group.selector.stepOf(choice.algorithm, count * this.bytesPerElement(spec));
    const count = longestRegion(spec);
    const step = stepOf(count);
    return {
      blueprint: this.blueprintOf(choice),
      algorithm: choice.algorithm.name,
      least: firstWhere(0, count, (other) => stepOf(other) === step),
      // Steps are less than a doubling apart.
      most: firstWhere(count, 2 * count + 2, (other) => stepOf(other) > step) - 1,
    };
  }

  release(): void {
    this.cache.clear();
    this.blueprints.clear();
    for (const { handle } of this.plans.values()) this.engine.release(handle);
    this.plans.clear();
  }

  private readonly make = (spec: CallSpec): number => this.prepare(spec);

  private prepare(spec: CallSpec): number {
    const choice = this.choose(spec);
    const record = recordOf(spec, this.group.topology.size, choice.algorithm.name);
    const counts = Float64Array.from([spec.counts].flat());
    return this.engine.cut(this.blueprintOf(choice), counts, describeCall(record), JSON.stringify(record));
  }

  private bytesPerElement({ collective, type }: CallSpec): number {
    return regionsInInput(collective, this.group.topology.size) * bytesOf(type);
  }

  /** Within one host, compression would only lose digits. */
  private compressionOf({ arithmetic }: CallSpec): Compression {
    return (this.group.topology.hosts.length > 1 && arithmetic?.compression) || 'none';
  }

  private choose(spec: CallSpec): Choice {
    const { topology, selector } = this.group;
    const inputBytes = longestRegion(spec) * this.bytesPerElement(spec);
    const compression = this.compressionOf(spec);
    const algorithm =
      spec.algorithm === 'auto'
        ? selector.choose(spec.collective, inputBytes, WIRE_SHARES[compression])
        : selector.resolve(spec.collective, spec.algorithm, inputBytes);
    if (spec.algorithm === 'auto' && !spec.purpose) this.announce(algorithm, inputBytes);
    const offloadShare = selector.offloadShareOf(algorithm, inputBytes);
    const job = { topology, root: spec.root ?? 0, offloadShare, narrowFrames: compression !== 'none' };
    return { spec, algorithm, plan: this.planOf(algorithm, job) };
  }

  private blueprintOf(choice: Choice): number {
    return this.blueprints.get(choice.plan.handle, choice, () => this.addBlueprint(choice));
  }

  private addBlueprint({ spec, algorithm, plan }: Choice): number {
    const { collective, type, root = 0, purpose } = spec;
    const { rank, topology } = this.group;
    const { size } = topology;
    const { split, sharedSlots } = plan;
    const compression = this.compressionOf(spec);
    const grain = compression === 'int8' ? INT8_SCALE_ELEMENTS : 1;
    const arithmetic = nativeArithmetic(type, spec.arithmetic, size, compression !== 'none');
    const limits = sliceLimits(
      {
        regionsTimesSplit: Math.min(regionCount(collective, size), 2 * size) * split,
        sharedSlots,
        wireShare: WIRE_SHARES[compression],
        grainBytes: grain * bytesOf(arithmetic.working),
      },
      this.windows,
    );
    if (limits.longestBytes === 0) {
      const description = describeCall(recordOf(spec, size, algorithm.name));
      throw new SealringError('ERR_CONFIG', `shared memory is too small for ${description}`);
    }
    const counted = purpose?.call !== 'negotiation' && purpose?.call !== 'refusal';
    const { segmentBytes } = this.windows;
    return this.engine.addBlueprint({
      ...lengthlessSettings({ plan, type, arithmetic, segmentBytes, sharedSlots, counted }),
      ...{ split, grain, limits },
      inputs: inputRegions(collective, size, root, rank),
      outputs: outputRegions(collective, size, root, rank),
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
