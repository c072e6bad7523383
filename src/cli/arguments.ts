// Parsers for commander's options: `.option('--epochs <n>', '…', integer(1), 10)`.
import { InvalidArgumentError, Option } from 'commander';
import { editDistance } from '../common/edit-distance.js';

export type Parser<T> = (text: string) => T;

function bounds(min: number, max: number): string {
  if (max < Number.MAX_SAFE_INTEGER) return ` from ${min} to ${max}`;
  return min > Number.MIN_SAFE_INTEGER ? ` of at least ${min}` : '';
}

/** A whole number within the bounds, both included. */
export function integer(min = 0, max: number = Number.MAX_SAFE_INTEGER): Parser<number> {
  return (text) => {
    const value = /^[+-]?\d+$/.test(text.trim()) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Expected a whole number${bounds(min, max)}.`);
  };
}

/** A finite number within the bounds, both included. */
export function decimal(min: number = -Number.MAX_VALUE, max: number = Number.MAX_VALUE): Parser<number> {
  return (text) => {
    const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text.trim()) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Expected a number${bounds(min, max)}.`);
  };
}

/** Bytes, from `4096`, `64k`, `1.5M` or `4MiB`. Every prefix is a power of 1024. */
export function size(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim());
  const power = match?.[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = Number(match?.[1]) * 1024 ** power;
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError('Expected a whole number of bytes, such as 4096, 64k or 4MiB.');
}

/** A comma list of sizes and ranges. `1M:64M` doubles from one end to the other; `4:64M:4` multiplies by 4. */
export function sizes(text: string): number[] {
  return text.split(',').flatMap((item) => {
    const parts = item.split(':');
    if (parts.length === 1) return [size(item)];
    const [first, last] = parts.slice(0, 2).map(size);
    const factor = parts.length > 2 ? integer(2)(parts[2]) : 2;
    if (parts.length > 3 || first < 1 || last < first) {
      throw new InvalidArgumentError('Expected a range from a smaller size to a larger one, such as 4:64M.');
    }
    const steps: number[] = [];
    for (let bytes = first; bytes < last; bytes *= factor) steps.push(bytes);
    return [...steps, last];
  });
}

export const USUAL_SIZES = '4:16M:4';

export function sizesOption(fallback: string = USUAL_SIZES): Option {
  return new Option('--sizes <sizes>', 'a list such as 64k,4MiB, or a range: 1M:64M doubles, 4:64M:4 quadruples')
    .argParser(sizes)
    .default(sizes(fallback), fallback);
}

/** The candidate that `text` was probably meant to be, if any is near enough. */
export function nearest(text: string, candidates: readonly string[]): string | undefined {
  const typed = text.toLowerCase();
  const distances = candidates.map((candidate) => editDistance(typed, candidate));
  const least = Math.min(...distances);
  return least <= Math.max(2, typed.length / 3) ? candidates[distances.indexOf(least)] : undefined;
}

/** One of the names. A mistyped one gets the nearest match. */
export function choice<const T extends string>(names: readonly T[]): Parser<T> {
  return (text) => {
    const found = names.find((name) => name === text);
    if (found !== undefined) return found;
    const match = nearest(text, names);
    throw new InvalidArgumentError(`${match ? `Did you mean ${match}? ` : ''}Choose from ${names.join(', ')}.`);
  };
}

/** A comma list of what `parse` reads. */
export function list<T>(parse: Parser<T>): Parser<T[]> {
  return (text) => text.split(',').map((item) => parse(item.trim()));
}
