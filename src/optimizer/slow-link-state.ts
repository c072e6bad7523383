import { typeOf } from './checks.js';
import type { FloatArray } from './named-arrays.js';

export type StateArray = FloatArray | Int32Array;

type Entries = Map<string, StateArray>;

/** What goes into an elastic commit, and so to other ranks. */
export interface SavedSlowLinkState {
  /** Counts the saves, so that a rank can find its own errors of the same moment. */
  number: number;
  shared: Entries;
}

/**
 * What compression and local steps remember from one step to the next. None of it depends on the number of ranks, and
 * all zeros means a fresh start. The arrays are live, so a checkpoint copies them. It can be a value of `ElasticState`.
 */
export class SlowLinkState {
  /** The same bits on every rank. */
  readonly shared = new Map<string, StateArray>();
  /** This rank's carried error. A rank that has none to restore starts with zeros. */
  readonly own = new Map<string, StateArray>();
  private saves = 0;
  /** `own` at the last two saves, since a failure during a commit may go back to the one before. */
  private readonly ownCopies = [0, 1].map(() => ({ number: 0, entries: new Map<string, StateArray>() }));

  /**
   * For `ElasticState`. That makes the saved value the same on all ranks, so `own` is left out of it and copied here
   * instead.
   */
  saveState(): SavedSlowLinkState {
    const number = ++this.saves;
    const copy = this.ownCopies[number % 2];
    copy.number = number;
    copyEntries(this.own, copy.entries);
    return { number, shared: this.shared };
  }

  /** Goes back to a save. A rank that was not there at the time carries no error. */
  loadState({ number, shared }: SavedSlowLinkState): void {
    const copy = this.ownCopies[number % 2];
    copyEntries(shared, this.shared);
    copyEntries(copy.number === number ? copy.entries : new Map(), this.own);
    this.saves = number;
  }
}

/** Copies in place where it can, and zeroes what `from` lacks. */
function copyEntries(from: Entries, to: Entries): void {
  for (const [name, array] of to) if (!from.has(name)) array.fill(0);
  for (const [name, array] of from) {
    const old = to.get(name);
    if (old && kindOf(old) === kindOf(array)) old.set(array);
    else to.set(name, array.slice());
  }
}

const kindOf = (array: StateArray): string => `${typeOf(array)}(${array.length})`;

/** The array that `entries` holds under `name`, such as a restored one. If there is none, `fresh` is put there. */
export function adopt<A extends StateArray>(entries: Entries, name: string, fresh: A): A {
  const found = entries.get(name) ?? fresh;
  const [actual, expected] = [found, fresh].map(kindOf);
  if (actual !== expected) {
    const cause = 'it is of another model, or of other options';
    throw new RangeError(`slowLinkState has ${actual} as "${name}", where ${expected} is needed: ${cause}`);
  }
  entries.set(name, found);
  return found as A;
}
