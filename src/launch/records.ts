/** What libexec/rank.sh says of its rank; `failing` comes from the rank's backend. */
export type RankRecord =
  { rank: number; event: 'started' | 'stopped' } | { rank: number; event: 'failing' | 'ended'; status: number };

const MARK = '\x1e';
const RECORD = new RegExp(`${MARK}sealring (\\d+) (started|stopped|failing|ended)(?: (\\d+))?\\n`);
const LONGEST_RECORD = 40;
// Open MPI's boxes about a rank's end. They can overtake the record that says which rank it was.
const OBITUARY =
  /^-{74}\n(?:An MPI communication peer|mpirun\S* (?:has exited|noticed|detected)|Primary job).*?^-{74}\n/gms;

/** Splits mpirun's standard error into the ranks' records, MPI's obituaries, and the rest, which passes unchanged. */
export class RecordReader {
  obituaries = '';
  #held = '';
  readonly #onRecord: (record: RankRecord) => void;
  readonly #onText: (chunk: Buffer) => void;

  constructor(onRecord: (record: RankRecord) => void, onText: (chunk: Buffer) => void) {
    this.#onRecord = onRecord;
    this.#onText = onText;
  }

  push(chunk: Buffer): void {
    // Latin-1 keeps every byte, whatever the ranks' encoding.
    let text = this.#held + chunk.toString('latin1');
    for (let match = RECORD.exec(text); match; match = RECORD.exec(text)) {
      this.#pass(text.slice(0, match.index));
      const [, rank, event, status] = match;
      this.#onRecord({ rank: Number(rank), event, ...(status && { status: Number(status) }) } as RankRecord);
      text = text.slice(match.index + match[0].length);
    }
    const mark = text.lastIndexOf(MARK);
    const unfinished = mark >= 0 && text.length - mark < LONGEST_RECORD && !text.includes('\n', mark);
    this.#held = unfinished ? text.slice(mark) : '';
    this.#pass(unfinished ? text.slice(0, mark) : text);
  }

  end(): void {
    this.#pass(this.#held);
    this.#held = '';
  }

  #pass(text: string): void {
    this.obituaries += text.match(OBITUARY)?.join('') ?? '';
    const rest = text.replace(OBITUARY, '');
    if (rest) this.#onText(Buffer.from(rest, 'latin1'));
  }
}
