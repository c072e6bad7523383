/** The addon's routines, as native/binding/routines.cc exports them. */

import type { Routines } from '../api.js';
import { loadAddon } from './addon.js';

/** Points into the arrays that it was made from, and does not keep them alive. */
export type RoutineHandle = object;

type NativeRoutines = { [Name in keyof Routines]: (...values: unknown[]) => RoutineHandle } & {
  run(routine: RoutineHandle): void;
};

export const loadRoutines = (): NativeRoutines => (loadAddon() as unknown as { routines: NativeRoutines }).routines;
