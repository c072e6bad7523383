/** Reads one setting, from an option or from the environment, and checks it. */

import { SealringError } from '../../common/errors.js';
import { variableText } from '../../common/variables.js';
import type { Kind } from './kinds.js';

const fits = <T>(kind: Kind<T, never>, value: unknown): value is T =>
  typeof value === kind.type && kind.accepts(value as T);

export function readOption<T, Given>(kind: Kind<T, Given>, name: string, given: Given | undefined): T | undefined {
  if (given === undefined) return undefined;
  const value = kind.fromOption ? kind.fromOption(given) : given;
  if (fits(kind, value)) return value;
  const Refusal = typeof value === kind.type ? RangeError : TypeError;
  throw new Refusal(`${name} must be ${kind.expected}, not ${String(value)}`);
}

/** The value of the first variable that is set and not blank. */
export function readVariables<T>(kind: Kind<T, never>, ...variables: readonly string[]): T | undefined {
  for (const variable of variables) {
    const text = variableText(variable);
    if (!text) continue;
    const value = kind.fromText(text);
    if (fits(kind, value)) return value;
    throw new SealringError('ERR_CONFIG', `${variable} must be ${kind.expected}, not ${text}`);
  }
  return undefined;
}
