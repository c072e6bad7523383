/** A host that fails is left alone for a while, and for twice as long each time that it fails again. */

const DEFAULT_RANGE = [5, 300] as const;

export class Rests {
  readonly #last = new Map<string, { seconds: number; until: number }>();

  /** Times are in seconds. */
  constructor(
    private readonly range: readonly [shortest: number, longest: number] = DEFAULT_RANGE,
    private readonly now = () => performance.now() / 1000,
  ) {}

  isResting(host: string): boolean {
    return this.now() < (this.#last.get(host)?.until ?? 0);
  }

  /**
   * Starts a rest, and returns its length in seconds. Ranks that fail together count as one failure, so it may return
   * undefined.
   */
  noteFailure(host: string): number | undefined {
    if (this.isResting(host)) return undefined;
    const [shortest, longest] = this.range;
    const last = this.#last.get(host);
    // A host that has worked for long since its last rest is not one that keeps failing.
    const keepsFailing = last && this.now() - last.until < 2 * longest;
    const seconds = keepsFailing ? Math.min(longest, 2 * last.seconds) : shortest;
    this.#last.set(host, { seconds, until: this.now() + seconds });
    return seconds;
  }
}
