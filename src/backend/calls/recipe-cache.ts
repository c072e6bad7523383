interface Entry<Key, Value> {
  readonly key: Key;
  readonly value: Value;
  used: boolean;
}

const CAPACITY = 2048;

/** Caches the engine's handles under a cheap hash of their key, so that a repeated call builds no string or table. */
export class RecipeCache<Key, Value = number> {
  /** Changes whenever entries are freed. */
  generation = 0;
  private readonly buckets = new Map<number, Entry<Key, Value>[]>();
  private size = 0;

  constructor(
    private readonly same: (a: Key, b: Key) => boolean,
    private readonly free: (value: Value) => void,
  ) {}

  get(hash: number, key: Key, make: (key: Key) => Value): Value {
    const bucket = this.buckets.get(hash);
    for (let index = 0; bucket !== undefined && index < bucket.length; index++) {
      const entry = bucket[index];
      if (!this.same(entry.key, key)) continue;
      entry.used = true;
      return entry.value;
    }
    if (this.size >= CAPACITY) this.evict((entry) => !entry.used);
    if (this.size >= CAPACITY) this.clear();
    const value = make(key);
    this.buckets.set(hash, [...(this.buckets.get(hash) ?? []), { key, value, used: false }]);
    this.size++;
    return value;
  }

  clear(): void {
    this.evict(() => true);
  }

  private evict(goes: (entry: Entry<Key, Value>) => boolean): void {
    this.generation++;
    for (const [hash, entries] of this.buckets) {
      const kept = entries.filter((entry) => !goes(entry));
      for (const entry of entries) {
        if (goes(entry)) this.free(entry.value);
        entry.used = false;
      }
      this.size -= entries.length - kept.length;
      if (kept.length > 0) this.buckets.set(hash, kept);
      else this.buckets.delete(hash);
    }
  }
}
