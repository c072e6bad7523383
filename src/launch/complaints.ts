// Matches an error of our own command line, with the indented lines that continue it. It does not match the backend's
// log.
const COMPLAINT = /^sealring: (?!warning: |info: |debug: )(?:on rank 0, )?(.*\n(?: {2}.*\n)*)/gm;

/** A mistake in a flag makes every rank print the same error. This prints each such error only once. */
export class Complaints {
  readonly #heard = new Set<string>();
  #repeated = false;

  withoutRepeats(chunk: Buffer): Buffer {
    const text = chunk.toString('latin1').replace(COMPLAINT, (whole, complaint: string) => {
      const known = this.#heard.has(complaint);
      this.#heard.add(complaint);
      this.#repeated ||= known;
      return known ? '' : whole;
    });
    return Buffer.from(text, 'latin1');
  }

  /**
   * Whether one error explains the whole job's failure, so that naming the rank that failed first would add nothing.
   */
  speakForJob(failedRank?: number): boolean {
    return this.#heard.size === 1 && (this.#repeated || failedRank === 0);
  }
}
