/** The one way to check the keys of a public options object. Each caller checks the values itself. */

import { editDistance } from './edit-distance.js';
import { Log } from './log.js';

/** Horovod's names for options, where they differ from ours by more than spelling. */
const HOROVOD_NAMES: Readonly<Record<string, string>> = {
  root_rank: 'root',
  average: 'op',
  prescale_factor: 'prescale',
  postscale_factor: 'postscale',
  named_parameters: 'parameters',
};

/** An object with many keys, passed by mistake, must not flood the log. */
const MOST_WARNINGS = 16;

export interface OptionRules {
  /** Further names that users may know an option by, each with our name for it. */
  aliases?: Readonly<Record<string, string>>;
  /** Refuses every unknown key, where the default is to warn of those that resemble no option. */
  strict?: boolean;
}

/** Throws a `TypeError` for a misspelt option. Warnings go to `log`, or else to standard error. */
export type OptionCheck = (options: unknown, log?: Log) => void;

const plain = (name: string): string => name.toLowerCase().replace(/[-_ ]/g, '');

/** The option that `key` was most likely meant to be. Short words must be closer, or all would resemble each other. */
function intended(
  key: string,
  spellings: readonly (readonly [spelling: string, option: string])[],
): string | undefined {
  const word = plain(key);
  let best: { option: string; distance: number } | undefined;
  for (const [spelling, option] of spellings) {
    const length = Math.max(word.length, spelling.length);
    const allowed = length < 3 ? 0 : length < 9 ? 1 : 2;
    if (Math.abs(word.length - spelling.length) > allowed) continue;
    const distance = editDistance(word, spelling);
    if (distance <= allowed && (!best || distance < best.distance)) best = { option, distance };
  }
  return best?.option;
}

function defaultLog(): Log {
  const level = process.env.SEALRING_LOG_LEVEL?.trim().toLowerCase();
  return new Log(level === 'error' || level === 'silent' ? level : 'warn');
}

/**
 * Makes the check for the options of `owner`, a function or class. Make it once, at the top of a module: good options
 * then cost one look-up for each key. A near miss of an option, or Horovod's name for one, is a `TypeError` that names
 * the right one. Any other unknown key is warned of once, and a key whose value is undefined is not looked at.
 */
export function optionCheck<Options = Record<string, unknown>>(
  owner: string,
  names: readonly (keyof Options & string)[],
  { aliases, strict }: OptionRules = {},
): OptionCheck {
  const known = new Set<string>(names);
  const warned = new Set<string>();
  const spellings = [
    ...names.map((name) => [name, name]),
    ...Object.entries({ ...HOROVOD_NAMES, ...aliases }).filter(([, option]) => known.has(option)),
  ].map(([spelling, option]) => [plain(spelling), option] as const);

  function reportUnknown(key: string, log: Log | undefined): void {
    const complaint = `${owner} has no option ${key}`;
    const option = intended(key, spellings);
    if (option) throw new TypeError(`${complaint}; did you mean ${option}?`);
    const choices = `it has ${[...known].sort().join(', ') || 'none'}`;
    if (strict) throw new TypeError(`${complaint}; ${choices}`);
    if (warned.size >= MOST_WARNINGS) return;
    warned.add(key);
    (log ?? defaultLog()).write('warn', `${complaint}, and ignores it; ${choices}`);
  }

  return (options, log) => {
    if (typeof options !== 'object' || options === null) {
      throw new TypeError(`${owner}: options must be an object, not ${String(options)}`);
    }
    for (const key in options) {
      if (known.has(key) || warned.has(key) || Reflect.get(options, key) === undefined) continue;
      reportUnknown(key, log);
    }
  };
}
