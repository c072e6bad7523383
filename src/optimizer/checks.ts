/** Checks of arguments, and the words that their errors use. */

/** `Float32Array`, `Array`, `undefined` and so on. */
export function typeOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : typeof value;
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

export function checkInteger(value: number, name: string, least: number): number {
  if (!Number.isSafeInteger(value) || value < least) {
    throw new RangeError(`${name} must be an integer of at least ${least}, got ${value}`);
  }
  return value;
}

export function checkChoice(name: string, value: string | undefined, choices: string[]): void {
  if (value !== undefined && !choices.includes(value)) {
    throw new RangeError(`${name} must be one of ${choices.join(', ')}, got ${String(value)}`);
  }
}
