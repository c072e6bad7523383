import { type Communicator, SealringError } from '../../backend/index.js';
import { typeOf } from '../../optimizer/checks.js';
import { isPlainObject } from './outline.js';

/** What `runElastic` gives a state while it runs, so that the state can commit. */
export interface Committer {
  commit(): Promise<void>;
}

/** The part of a state that only `runElastic` uses. */
export interface StateControls {
  committer: Committer | undefined;
  membershipChanges: number;
  readonly resetCallbacks: ((world: Communicator) => unknown)[];
}

const controls = new WeakMap<object, StateControls>();

export function controlsOf(state: ElasticState<object>): StateControls {
  const found = controls.get(state);
  if (!found) throw new TypeError(`the first argument must be an ElasticState, got ${typeOf(state)}`);
  return found;
}

/**
 * All that training needs in order to go on after ranks have come or gone: typed arrays, optimizers, samplers, plain
 * values, objects with `saveState` and `loadState`, and Maps, arrays and objects of these.
 */
export class ElasticState<Values extends object = Record<string, unknown>> {
  /** The object that was given. After each change it holds the last commit; typed arrays are restored in place. */
  readonly values: Values;

  constructor(values: Values) {
    if (!isPlainObject(values)) {
      throw new TypeError(`an ElasticState is made from a plain object, such as { step: 0 }, got ${typeOf(values)}`);
    }
    this.values = values;
    controls.set(this, { committer: undefined, membershipChanges: 0, resetCallbacks: [] });
  }

  /** How often the job has gone on with a new world. It is the same on every rank. */
  get membershipChanges(): number {
    return controlsOf(this).membershipChanges;
  }

  /**
   * A collective call that saves the values. Once it has resolved, no failure can take the job back to an earlier
   * state. Ranks also join and leave here. It then rejects, which ends the function, and `runElastic` goes on from this
   * same commit.
   */
  async commit(): Promise<void> {
    const { committer } = controlsOf(this);
    if (!committer) throw new SealringError('ERR_CLOSED', 'commit() belongs inside the function that runElastic calls');
    await committer.commit();
  }

  /** Has `callback` run on every rank after each change, once the values are restored and before the function. */
  onReset(callback: (world: Communicator) => unknown): void {
    if (typeof callback !== 'function') throw new TypeError(`onReset takes a function, got ${typeOf(callback)}`);
    controlsOf(this).resetCallbacks.push(callback);
  }
}
