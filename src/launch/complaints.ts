// An error of our own command line, with the indented lines that go on from it. The backend's log is not one.
const COMPLAINT = /^sealring: (?!warning: |info: |debug: )(?:on rank 0, )?(.*\n(?: {2}.*\n)*)/gm;

/** A mistake in a flag strikes every rank alike. This lets each complaint through once. */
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

  /** Whether one complaint speaks for the whole job, so that naming the rank that failed first would add nothing. */
  speakForJob(failedRank?: number): boolean {
    return this.#heard.size === 1 && (this.#repeated || failedRank === 0);
  }
}
