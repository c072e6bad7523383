/** Puts an outline and its arrays back into the user's values, in place wherever what is there has the right shape. */

import { isDeepStrictEqual } from 'node:util';
import { SealringError, type TypedArray } from '../../backend/index.js';
import { typeOf } from '../../optimizer/checks.js';
import { type Entries, isPlainObject, isSavable, isTypedArray, type Outline, savedFields } from './outline.js';

export const isAlike = (a: TypedArray, b: TypedArray): boolean => typeOf(a) === typeOf(b) && a.length === b.length;

/** The arrays must be alike, so that this copies bytes. */
export function copyArray(from: TypedArray, to: TypedArray): void {
  (to as Float64Array).set(from as Float64Array);
}

class Restorer {
  readonly loads: (() => unknown)[] = [];
  /**
   * For each live array, the index of the saved array that it now holds. Two saved arrays must not go into the same
   * live one.
   */
  private readonly filled = new Map<TypedArray, number>();
  private readonly firstHolder = new Map<number, TypedArray>();
  /** If the user has put one container at two paths since the commit, it can be reused for only one of them. */
  private readonly usedFor = new Map<unknown, Entries>();

  constructor(private readonly arrays: readonly TypedArray[]) {}

  restore(outline: Outline, current: unknown, path: string): unknown {
    switch (outline.kind) {
      case 'value':
        return typeof outline.value === 'object' ? structuredClone(outline.value) : outline.value;
      case 'array':
        return this.restoreArray(outline.index, current);
      case 'savable': {
        if (!isSavable(current)) throw missing(path, 'an object with saveState and loadState');
        const copier = new Restorer(this.arrays);
        this.loads.push(() => current.loadState(copier.restore(outline.saved, undefined, path)));
        return current;
      }
      case 'instance':
        if (!savedFields(current)) throw missing(path, 'an optimizer');
        for (const [key, value] of this.restoreEntries(outline.entries, current as object, path)) {
          if (Reflect.get(current as object, key as string) !== value)
            Reflect.set(current as object, key as string, value);
        }
        return current;
      case 'map': {
        const map = current instanceof Map && this.claim(current, outline.entries) ? current : new Map();
        const entries = this.restoreEntries(outline.entries, map, path);
        map.clear();
        for (const [key, value] of entries) map.set(key, value);
        return map;
      }
      case 'list': {
        const list = Array.isArray(current) && this.claim(current, outline.entries) ? current : [];
        if (list.length !== outline.entries.length) list.length = outline.entries.length;
        return this.assign(list, outline.entries, path);
      }
      case 'object': {
        const object = isPlainObject(current) && this.claim(current, outline.entries) ? current : {};
        const keys = new Set(outline.entries.map(([key]) => key));
        for (const key of Object.keys(object)) if (!keys.has(key)) delete object[key];
        return this.assign(object, outline.entries, path);
      }
    }
  }

  private claim(container: object, entries: Entries): boolean {
    const earlier = this.usedFor.get(container);
    if (earlier) return isDeepStrictEqual(earlier, entries);
    this.usedFor.set(container, entries);
    return true;
  }

  private restoreEntries(entries: Entries, container: object, path: string): [unknown, unknown][] {
    const at = (key: unknown): unknown =>
      container instanceof Map ? container.get(key) : Reflect.get(container, key as string);
    return entries.map(([key, outline]) => [key, this.restore(outline, at(key), `${path}.${String(key)}`)]);
  }

  /** Writes only what differs, so that frozen settings may be among the values. */
  private assign(container: object, entries: Entries, path: string): object {
    for (const [key, value] of this.restoreEntries(entries, container, path) as [string, unknown][]) {
      if (Object.hasOwn(container, key) && Object.is(Reflect.get(container, key), value)) continue;
      Object.defineProperty(container, key, { value, writable: true, enumerable: true, configurable: true });
    }
    return container;
  }

  private restoreArray(index: number, current: unknown): TypedArray {
    const saved = this.arrays[index];
    const fits = isTypedArray(current) && isAlike(current, saved) && (this.filled.get(current) ?? index) === index;
    const array = fits ? current : (this.firstHolder.get(index) ?? saved.slice());
    if (fits && !this.filled.has(array)) copyArray(saved, array);
    this.filled.set(array, index);
    if (!this.firstHolder.has(index)) this.firstHolder.set(index, array);
    return array;
  }
}

function missing(path: string, what: string): SealringError {
  return new SealringError(
    'ERR_MISMATCH',
    `${path} was committed as ${what}, but this rank has none there: put it in the state before runElastic`,
  );
}

/** Makes `values`, a plain object or a Map, hold what was saved. */
export async function restoreInto(values: object, outline: Outline, arrays: readonly TypedArray[]): Promise<void> {
  const restorer = new Restorer(arrays);
  restorer.restore(outline, values, 'state.values');
  for (const load of restorer.loads) await load();
}
