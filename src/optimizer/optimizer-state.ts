import {
  type Communicator,
  keepPlace,
  type RootOptions,
  type SyncCollectives,
  type TypedArray,
} from '../backend/index.js';
import { optionCheck } from '../common/options.js';
import { broadcastValueSync, checkOnAllRanks, throwOnAnyComplaint } from './agreement.js';
import { typeOf } from './checks.js';
import { type ByName, entriesOf, type FloatArray } from './named-arrays.js';

export type OptimizerState = Map<string, TypedArray | number> | Record<string, TypedArray | number>;

/** Anything that updates parameters in place from their gradients. */
export interface Optimizer<T extends FloatArray = Float32Array> {
  /** A parameter that had no gradient on any rank is left out of `gradients`. */
  step(gradients: Map<string, T>): unknown;
  /** In the order of the forward pass. */
  readonly parameters?: ByName<T>;
  /** Momenta, step counts and the like. */
  readonly state?: OptimizerState;
  learningRate?: number;
}

const ARRAY_TYPES: Record<string, new (length: number) => TypedArray> = {
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
  Float32Array,
  Float64Array,
};

/** An array travels by itself and is only described here. */
type Slot = { name: string; value: number } | { name: string; type: string; length: number };

/**
 * Gives every rank the root's `state` and `learningRate`. Entries are added and removed to match,
 * so an optimizer may make its state on first use, and only the root need have loaded a checkpoint.
 */
export function broadcastOptimizerState(
  world: SyncCollectives,
  optimizer: Pick<Optimizer, 'state' | 'learningRate'>,
  options: RootOptions = {},
): void {
  keepPlace(world, 'broadcastOptimizerState', () => copyFromRoot(world, optimizer, options));
}

function copyFromRoot(
  world: SyncCollectives,
  optimizer: Pick<Optimizer, 'state' | 'learningRate'>,
  options: RootOptions,
): void {
  const { root, mine, described } = checkOnAllRanks(world, () => {
    const mine = new Map(entriesOf(optimizer.state ?? {}, "the optimizer's state"));
    return { root: rootOf(options), mine, described: [...mine].map(describe) };
  });
  const ownRate = optimizer.learningRate;
  const { slots, rate } = broadcastValueSync(
    world,
    { slots: described, rate: typeof ownRate === 'number' ? ownRate : undefined },
    root,
  );
  throwOnAnyComplaint(world, findMisfit(world.rank, root, slots, optimizer.state && mine));

  const received = new Map<string, TypedArray | number>();
  const arrays = new Map<string, TypedArray>();
  for (const slot of slots) {
    if ('value' in slot) received.set(slot.name, slot.value);
    else {
      const array = (mine.get(slot.name) as TypedArray | undefined) ?? new ARRAY_TYPES[slot.type](slot.length);
      received.set(slot.name, array);
      arrays.set(slot.name, array);
    }
  }
  broadcastArrays(world, arrays, root);
  if (optimizer.state) replaceEntries(optimizer.state, received);
  if (rate !== undefined && rate !== ownRate) optimizer.learningRate = rate;
}

/** Overwrites the arrays with the root's. A communicator fuses them, which saves a round trip for each. */
export function broadcastArrays(
  world: SyncCollectives & Partial<Pick<Communicator, 'broadcastParametersSync'>>,
  arrays: ReadonlyMap<string, TypedArray>,
  root: number,
): void {
  if (arrays.size === 0) return;
  if (world.broadcastParametersSync) world.broadcastParametersSync(arrays, { root });
  else for (const array of arrays.values()) world.broadcastSync(array, { root });
}

const checkRootOptions = optionCheck<RootOptions>('a broadcast', ['root']);

/** Checks the keys of a broadcast's options, and returns its root. */
export function rootOf(options: RootOptions): number {
  checkRootOptions(options);
  return options.root ?? 0;
}

function describe([name, value]: [string, TypedArray | number]): Slot {
  if (typeof value === 'number') return { name, value };
  if (!Object.hasOwn(ARRAY_TYPES, typeOf(value))) {
    throw new TypeError(`optimizer state "${name}" must be a typed array or a number, got ${typeOf(value)}`);
  }
  return { name, type: typeOf(value), length: value.length };
}

function findMisfit(
  rank: number,
  root: number,
  slots: Slot[],
  mine: Map<string, TypedArray | number> | undefined,
): string | undefined {
  if (!mine) return slots.length > 0 ? `rank ${root}'s optimizer has state, but rank ${rank}'s has none` : undefined;
  const kind = (slot: Slot): string => ('value' in slot ? 'a number' : `${slot.type}(${slot.length})`);
  for (const slot of slots) {
    const value = mine.get(slot.name);
    const own = value === undefined ? kind(slot) : kind(describe([slot.name, value]));
    if (own === kind(slot)) continue;
    return `ranks disagree on optimizer state "${slot.name}": rank ${root} has ${kind(slot)}, rank ${rank} has ${own}`;
  }
  return undefined;
}

function replaceEntries(state: OptimizerState, entries: Map<string, TypedArray | number>): void {
  if (state instanceof Map) {
    state.clear();
    for (const [name, value] of entries) state.set(name, value);
    return;
  }
  for (const name of Object.keys(state)) if (!entries.has(name)) delete state[name];
  Object.assign(state, Object.fromEntries(entries));
}
