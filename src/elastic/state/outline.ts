/** Splits a user's values into their typed arrays and an outline of everything else. */

import type { TypedArray } from '../../backend/index.js';
import { DistributedOptimizer, type Optimizer } from '../../optimizer/index.js';

/** A value whose state is out of reach, such as a model whose weights are in tensors. Either method may be async. */
export interface Savable<Saved = unknown> {
  /** Typed arrays and plain values, or Maps, arrays and objects of them. */
  saveState(): Saved | Promise<Saved>;
  /** Takes a copy of what `saveState` gave, here or on another rank. */
  loadState(saved: Saved): unknown;
}

export type Entries = [key: unknown, outline: Outline][];

/** It survives a structured clone, so it can be sent. An array is named by its place in a list of arrays. */
export type Outline =
  | { kind: 'value'; value: unknown }
  | { kind: 'array'; index: number }
  | { kind: 'map' | 'list' | 'object' | 'instance'; entries: Entries }
  | { kind: 'savable'; saved: Outline };

export const isTypedArray = (value: unknown): value is TypedArray =>
  ArrayBuffer.isView(value) && !(value instanceof DataView);

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isSavable(value: unknown): value is Savable {
  const { saveState, loadState } = (value ?? {}) as Partial<Savable>;
  return typeof saveState === 'function' && typeof loadState === 'function';
}

/** The fields to save of an object that cannot be copied whole. Undefined if the object is of no kind that we know. */
export function savedFields(value: unknown): string[] | undefined {
  if (value instanceof DistributedOptimizer) return ['optimizer', 'parameters'];
  if (typeof (value as Optimizer | undefined)?.step !== 'function') return undefined;
  const { learningRate } = value as Optimizer;
  return ['parameters', 'state', ...(typeof learningRate === 'number' ? ['learningRate'] : [])];
}

const CLONED = [Date, RegExp, Set, ArrayBuffer, DataView];

class Outliner {
  /** An array that is reached by two paths, as weights are through an optimizer, is listed once. */
  readonly indexOf = new Map<TypedArray, number>();
  readonly unfinished: (() => Promise<void>)[] = [];
  private readonly ancestors = new Set<unknown>();

  outline(value: unknown, path: string): Outline {
    if (typeof value === 'function' || typeof value === 'symbol') throw refusal(path, `a ${typeof value}`);
    if (typeof value !== 'object' || value === null) return { kind: 'value', value };
    if (isTypedArray(value)) {
      if (!this.indexOf.has(value)) this.indexOf.set(value, this.indexOf.size);
      return { kind: 'array', index: this.indexOf.get(value) as number };
    }
    if (this.ancestors.has(value)) throw new TypeError(`${path} holds itself, so it cannot be committed`);
    this.ancestors.add(value);
    const outline = this.outlineObject(value, path);
    this.ancestors.delete(value);
    return outline;
  }

  private outlineObject(value: object, path: string): Outline {
    const inner = (entries: Iterable<[unknown, unknown]>): Entries =>
      Array.from(entries, ([key, item]) => [key, this.outline(item, `${path}.${String(key)}`)]);
    if (isSavable(value)) {
      const outline: Outline = { kind: 'savable', saved: { kind: 'value', value: undefined } };
      this.unfinished.push(async () => {
        outline.saved = this.outline(await value.saveState(), `${path}.saveState()`);
      });
      return outline;
    }
    const fields = savedFields(value);
    if (fields) return { kind: 'instance', entries: inner(fields.map((name) => [name, Reflect.get(value, name)])) };
    if (value instanceof Map) return { kind: 'map', entries: inner(value) };
    if (Array.isArray(value)) return { kind: 'list', entries: inner(value.entries()) };
    if (isPlainObject(value)) return { kind: 'object', entries: inner(Object.entries(value)) };
    if (CLONED.some((type) => value instanceof type)) return { kind: 'value', value: structuredClone(value) };
    throw refusal(path, `a ${value.constructor.name}`);
  }
}

function refusal(path: string, what: string): TypeError {
  return new TypeError(
    `${path} is ${what}, which cannot be committed: use typed arrays, plain values, Maps, optimizers, ` +
      'or an object with saveState() and loadState(saved)',
  );
}

/** The outline of `values`, and the arrays that it names. The arrays are the user's own, not copies. */
export async function outlineOf(values: unknown): Promise<{ outline: Outline; arrays: TypedArray[] }> {
  const outliner = new Outliner();
  const outline = outliner.outline(values, 'state.values');
  for (const finish of outliner.unfinished) await finish();
  return { outline, arrays: [...outliner.indexOf.keys()] };
}

/** The index of the array at each path of an outline. */
export function* arrayPaths(outline: Outline, path = 'state.values'): Generator<[path: string, index: number]> {
  if (outline.kind === 'array') yield [path, outline.index];
  else if (outline.kind === 'savable') yield* arrayPaths(outline.saved, path);
  else if (outline.kind !== 'value') {
    for (const [key, inner] of outline.entries) yield* arrayPaths(inner, `${path}.${String(key)}`);
  }
}
