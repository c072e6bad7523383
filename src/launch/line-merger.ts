/** Merges the output of all ranks into one stream, so that no rank's line is cut by another's. */

const SHOW_UNFINISHED_AFTER_MS = 1000;
const LONGEST_HELD_LINE = 16 << 20;

interface Writer {
  /** The start of a line, held back until the rest arrives. */
  held: string;
  timer?: NodeJS.Timeout;
  /** Whether its current line has a carriage return. That is a progress bar, which must be seen at once. */
  redrawing: boolean;
}

/** Text is Latin-1 here, which keeps every byte whatever the ranks' encoding. */
export class LineMerger {
  readonly #writers = new Map<number, Writer>();
  readonly #write: (chunk: Buffer) => void;
  readonly #tag: ((rank: number) => string) | undefined;
  /** The rank whose unfinished line is the last thing written, and whether that ended in a carriage return. */
  #open: { rank: number; returned: boolean } | undefined;

  /** Without `tag`, bytes are only put in order, and none is added. */
  constructor(write: (chunk: Buffer) => void, tag?: (rank: number) => string) {
    this.#write = write;
    this.#tag = tag;
  }

  /** Takes whatever a rank has written. */
  push(rank: number, chunk: Buffer): void {
    const writer = this.#writers.get(rank) ?? { held: '', redrawing: false };
    this.#writers.set(rank, writer);
    const text = chunk.toString('latin1');
    const lineStart = text.lastIndexOf('\n') + 1;
    writer.redrawing = text.includes('\r', lineStart) || (writer.redrawing && lineStart === 0);
    // A line that is already on show goes on at once, as the dots of a progress line should.
    const isOnShow = lineStart === 0 && this.#open?.rank === rank;
    const shown = writer.redrawing || isOnShow || writer.held.length > LONGEST_HELD_LINE ? text.length : lineStart;
    writer.held += text.slice(0, shown);
    if (shown > 0) this.#show(rank, writer);
    writer.held += text.slice(shown);
    if (writer.held) writer.timer ??= setTimeout(() => this.#show(rank, writer), SHOW_UNFINISHED_AFTER_MS);
  }

  /** Writes what is held of a rank that has ended, or of all ranks. */
  finish(rank?: number): void {
    for (const [each, writer] of this.#writers) {
      if (each !== (rank ?? each)) continue;
      this.#show(each, writer);
      this.#writers.delete(each);
      if (this.#tag && this.#open?.rank === each) this.endLine();
    }
  }

  /** Ends an unfinished line, so that the next text starts on its own. */
  endLine(): void {
    if (this.#open) this.#write(Buffer.from('\n'));
    this.#open = undefined;
  }

  #show(rank: number, writer: Writer): void {
    clearTimeout(writer.timer);
    const text = writer.held;
    Object.assign(writer, { held: '', timer: undefined });
    if (!text) return;
    const tagged = this.#tag ? this.#withTags(rank, text, this.#tag(rank)) : text;
    this.#open = text.endsWith('\n') ? undefined : { rank, returned: text.endsWith('\r') };
    this.#write(Buffer.from(tagged, 'latin1'));
  }

  #withTags(rank: number, text: string, tag: string): string {
    // Bars of several ranks redraw one line in turn. Any other text of another rank gets a line of its own.
    if (this.#open?.rank !== rank && !/^\r(?!\n)/.test(text)) this.endLine();
    const startsLine = !this.#open || (this.#open.returned && !/^[\r\n]/.test(text));
    const start = startsLine && !/^\r(?!\n)/.test(text) ? tag : '';
    return start + text.replace(/\n(?!$|\r(?!\n))|\r(?=[^\r\n])/g, (ending) => ending + tag);
  }
}
