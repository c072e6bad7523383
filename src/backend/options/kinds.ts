/** The kinds of value that settings take, from an option or from the environment. */

/** How a value is read and checked. `fromText` parses a variable, whose value is then checked like an option's. */
export interface Kind<T, Given = T> {
  readonly expected: string;
  readonly type: 'string' | 'number' | 'boolean';
  fromText(text: string): unknown;
  /** For an option that may be given in another form than `T`. */
  fromOption?(given: Given): unknown;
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

export const wholeNumber = (least: number, most: number, expected: string): Kind<number> =>
  number(expected, (value) => Number.isInteger(value) && value >= least && value <= most);

export const text = (expected: string, accepts: (value: string) => boolean = path.accepts): Kind<string> => ({
  ...path,
  expected,
  accepts,
});

/** Names with commas between them. An option may also be an array of them. */
export const names = (expected: string): Kind<string, string | readonly string[]> => ({
  ...text(expected, (value) => /[^\s,]/.test(value)),
  fromOption: (given) => (Array.isArray(given) ? given.join() : given),
});
