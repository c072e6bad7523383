/** Keeps the compiled graphs of the last few input shapes. Each holds its own working memory, hence the limit. */
export class ShapeCache<T extends { release(): Promise<void> }> {
  private readonly entries = new Map<string, T>();

  constructor(private readonly limit: number) {}

  async get(key: string, make: () => Promise<T>): Promise<T> {
    const known = this.entries.get(key);
    this.entries.delete(key);
    await this.shrink(this.limit - 1);
    const entry = known ?? (await make());
    this.entries.set(key, entry);
    return entry;
  }

  /** Releases the least recently used entries until `size` are left. */
  async shrink(size: number): Promise<void> {
    for (const [key, entry] of this.entries) {
      if (this.entries.size <= size) return;
      this.entries.delete(key);
      await entry.release();
    }
  }
}
