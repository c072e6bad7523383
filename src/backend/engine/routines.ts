/** Routines, and the lists of routines and gates that a call goes through before it begins. */

import type { After, Gate, Routine, Routines, TypedArray } from '../api.js';
import { gateBits } from '../calls/arguments.js';
import { loadBinding, ROUTINES } from '../core/binding.js';
import type { Prerequisite, RoutineHandle } from '../core/engine.js';
import { pin } from './pin.js';

/** Which argument is `rank`, for the routines that have one. All others are arrays. */
const RANK_ARGUMENT: Partial<Record<keyof Routines, number>> = {
  orthonormalize: 1,
  addAndMultiply: 3,
  multiplyTransposed: 3,
  expand: 3,
  subtract: 3,
};

class PinnedRoutine implements Routine {
  readonly #handle: RoutineHandle;
  /** Held so that they live as long as the handle is in use. */
  readonly #arrays: readonly TypedArray[];

  constructor(name: keyof Routines, values: readonly unknown[]) {
    const rankAt = RANK_ARGUMENT[name];
    const arrays = values.filter((_, index) => index !== rankAt);
    this.#handle = loadBinding().makeRoutine(ROUTINES.indexOf(name), arrays, rankAt && (values[rankAt] ?? null));
    this.#arrays = values.filter((value): value is TypedArray => ArrayBuffer.isView(value));
    for (const array of this.#arrays) pin(array);
  }

  run(): void {
    loadBinding().runRoutine(this.#handle);
  }

  static prerequisiteOf(item: Gate | Routine): Prerequisite {
    if (typeof item === 'object' && item !== null && #handle in item) return [item.#handle, item.#arrays];
    const gate = (item ?? {}) as Gate;
    const bits = gateBits(gate);
    pin(gate.flag);
    return [gate.flag, bits];
  }
}

const maker =
  (name: keyof Routines) =>
  (...values: unknown[]): Routine =>
    new PinnedRoutine(name, values);

/** The vectorised arithmetic that compressors are made of. */
export const routines: Routines = {
  copy: maker('copy'),
  roundToInt8: maker('roundToInt8'),
  orthonormalize: maker('orthonormalize'),
  addAndMultiply: maker('addAndMultiply'),
  multiplyTransposed: maker('multiplyTransposed'),
  expand: maker('expand'),
  subtract: maker('subtract'),
};

/** Checks a call's `after`, and gives it the form that the engine takes. */
export function prerequisitesOf(after: After): Prerequisite[] {
  return Array.from(Array.isArray(after) ? after : [after], PinnedRoutine.prerequisiteOf);
}
