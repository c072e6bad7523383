import type { NativeEngine } from '../native/addon.js';

interface Entry<Key> {
  readonly key: Key;
  readonly recipe: number;
  used: boolean;
}

const CAPACITY = 2048;

/** Native recipes by a cheap hash of their key, so that a repeated call builds no string and no table. */
export class RecipeCache<Key> {
  private readonly buckets = new Map<number, Entry<Key>[]>();
  private size = 0;

  constructor(
    private readonly engine: NativeEngine,
    private readonly same: (a: Key, b: Key) => boolean,
    private readonly prepare: (key: Key) => number,
  ) {}

  get(hash: number, key: Key): number {
    for (const entry of this.buckets.get(hash) ?? []) {
      if (!this.same(entry.key, key)) continue;
      entry.used = true;
      return entry.recipe;
    }
    if (this.size >= CAPACITY) this.evict((entry) => !entry.used);
    if (this.size >= CAPACITY) this.clear();
    const recipe = this.prepare(key);
    this.buckets.set(hash, [...(this.buckets.get(hash) ?? []), { key, recipe, used: false }]);
    this.size++;
    return recipe;
  }

  clear(): void {
    this.evict(() => true);
  }

  private evict(goes: (entry: Entry<Key>) => boolean): void {
    for (const [hash, entries] of this.buckets) {
      const kept = entries.filter((entry) => !goes(entry));
      for (const entry of entries) {
        if (!kept.includes(entry)) this.engine.release(entry.recipe);
        entry.used = false;
      }
      this.size -= entries.length - kept.length;
      if (kept.length > 0) this.buckets.set(hash, kept);
      else this.buckets.delete(hash);
    }
  }
}
