/** A seeded xorshift generator, so that a failing case comes back on every run. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = Math.imul(seed + Number(process.env.SEALRING_FUZZ_SEED ?? 0), 0x9e3779b1) | 1;
  }

  below(limit: number): number {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return Math.floor(((this.state >>> 0) / 2 ** 32) * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  bytes(length: number): Buffer {
    return Buffer.from(Uint8Array.from({ length }, () => this.below(256)));
  }

  /** A copy that differs: by a bit, a run of bytes, its length, or altogether. */
  damage(original: Uint8Array): Buffer {
    const copy = Buffer.from(original);
    const at = this.below(copy.length);
    const damaged = this.pick([
      () => flip(copy, at, 1 << this.below(8)),
      () => copy.fill(this.pick([0, 0xff]), at, Math.min(copy.length, at + 1 + this.below(8))),
      () => copy.subarray(0, at),
      () => Buffer.concat([copy, this.bytes(1 + this.below(100))]),
      () => this.bytes(this.below(2 * copy.length + 2)),
    ])();
    return damaged.equals(original) ? this.damage(original) : damaged;
  }
}

export function flip(bytes: Uint8Array, at: number, bits = 1): Buffer {
  const copy = Buffer.from(bytes);
  copy[at < 0 ? copy.length + at : at] ^= bits;
  return copy;
}
