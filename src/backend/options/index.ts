/** What follows from the table of settings: the type of `init`'s options, their check, and their values. */

import { optionCheck } from '../../common/options.js';
import type { Kind } from './kinds.js';
import { readOption, readVariables } from './read.js';
import { type Declaration, OPTIONS, VARIABLES_ONLY } from './table.js';

const SETTINGS = { ...OPTIONS, ...VARIABLES_ONLY };
const DECLARATIONS: readonly [string, Declaration][] = Object.entries(SETTINGS);

type Given<Entry> = Entry extends { kind: Kind<unknown, infer Form> } ? Form : never;
type Value<Entry> = Entry extends { kind: Kind<infer T, never> }
  ? Entry extends { fallback: unknown }
    ? T
    : T | undefined
  : never;
type OptionsOf<Table> = { [Name in keyof Table]?: Given<Table[Name]> };

export interface InitOptions extends OptionsOf<typeof OPTIONS> {}

/** Each setting as its option, a variable or its default gives it. */
export type SettingValues = { readonly [Name in keyof typeof SETTINGS]: Value<(typeof SETTINGS)[Name]> };

/** The settings for which every rank takes rank 0's value. */
export const FROM_RANK_ZERO = DECLARATIONS.flatMap(([name, { fromRankZero }]) =>
  fromRankZero ? [name as keyof SettingValues] : [],
);

const checkNames = optionCheck('init', Object.keys(OPTIONS), { strict: true });

export function readSettings(options: InitOptions): SettingValues {
  if (typeof options !== 'object' || options === null) throw new TypeError('the options of init must be an object');
  checkNames(options);
  const values: Record<string, unknown> = {};
  for (const [name, { kind, variables = [], fallback }] of DECLARATIONS) {
    values[name] =
      readOption(kind, name, Reflect.get(options, name)) ??
      readVariables(kind, ...variables) ??
      (typeof fallback === 'function' ? fallback(values as SettingValues) : fallback);
  }
  return values as SettingValues;
}
