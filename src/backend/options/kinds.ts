/** The kinds of value that settings take, from an option or from the environment. */

import { SealringError } from '../../common/errors.js';

/** How one setting is read. `fromText` serves variables, and its result is checked like an option. */
export interface Kind<T> {
  readonly expected: string;
  readonly type: 'string' | 'number' | 'boolean';
  fromText(text: string): unknown;
  accepts(value: T): boolean;
}

export const path: Kind<string> = {
  expected: 'a path',
  type: 'string',
  fromText: (text) => text,
  accepts: (value) => value !== '',
};

export const flag: Kind<boolean> = {
  expected: 'true or false',
  type: 'boolean',
  fromText: (text) => (/^(1|true|on|yes)$/i.test(text) ? true : /^(0|false|off|no)$/i.test(text) ? false : text),
  accepts: () => true,
};

export function number(expected: string, accepts: (value: number) => boolean): Kind<number> {
  return { expected, type: 'number', fromText: Number, accepts };
}

export function choice<T extends string>(choices: readonly T[], aliases: Record<string, T> = {}): Kind<T> {
  return {
    expected: `one of ${choices.join(', ')}`,
    type: 'string',
    fromText: (text) => aliases[text.toLowerCase()] ?? text.toLowerCase(),
    accepts: (value) => choices.includes(value),
  };
}

export const seconds: Kind<number> = number('a number of seconds above 0', (value) => value > 0);
export const bytes: Kind<number> = number(
  'a whole number of bytes',
  (value) => Number.isSafeInteger(value) && value >= 0,
);

export function read<T>(
  kind: Kind<T>,
  option: [name: string, value: unknown] | undefined,
  ...variables: string[]
): T | undefined {
  const fits = (value: unknown): value is T => typeof value === kind.type && kind.accepts(value as T);
  if (option?.[1] !== undefined) {
    const [name, value] = option;
    if (fits(value)) return value;
    throw new (typeof value === kind.type ? RangeError : TypeError)(
      `${name} must be ${kind.expected}, not ${String(value)}`,
    );
  }
  for (const variable of variables) {
    const text = process.env[variable]?.trim();
    if (!text) continue;
    const value = kind.fromText(text);
    if (fits(value)) return value;
    throw new SealringError('ERR_CONFIG', `${variable} must be ${kind.expected}, not ${text}`);
  }
  return undefined;
}
