/** All that a job prints: the ranks' output in whole tagged lines, and the launcher's own messages. */
import { Complaints } from './complaints.js';
import { LineMerger } from './line-merger.js';
import { type LaunchSpec, type Stream, say, write } from './spec.js';

/**
 * The other ranks' errors can arrive before the news of the death that caused them, so tagged standard error is delayed
 * this long.
 */
const ERROR_DELAY_MS = 500;
const MOST_DELAYED_CHUNKS = 256;

export class JobOutput {
  /** Present when the command is `sealring` itself. */
  readonly complaints: Complaints | undefined;
  readonly #spec: LaunchSpec;
  readonly #mergers: Record<Stream, LineMerger>;
  readonly #delayed: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(spec: LaunchSpec) {
    this.#spec = spec;
    this.complaints = spec.explainsItself ? new Complaints() : undefined;
    const time = (): string => (spec.timestampOutput ? `${new Date().toISOString()} ` : '');
    const tagged = spec.tagOutput || spec.timestampOutput;
    const tag = tagged ? (rank: number) => time() + (spec.tagOutput ? `[${rank}] ` : '') : undefined;
    this.#mergers = {
      stdout: new LineMerger((chunk) => write(spec, 'stdout', chunk), tag),
      stderr: new LineMerger((chunk) => write(spec, 'stderr', this.complaints?.withoutRepeats(chunk) ?? chunk), tag),
    };
  }

  /** Takes whatever a rank has written. */
  fromRank(rank: number, stream: Stream, chunk: Buffer): void {
    this.#inTurn(stream, () => this.#mergers[stream].push(rank, chunk));
  }

  /** Writes a rank's last line, even if it has no newline. */
  rankEnded(rank: number): void {
    for (const stream of ['stdout', 'stderr'] as const) this.#inTurn(stream, () => this.#mergers[stream].finish(rank));
  }

  /** Passes on text that is no rank's, such as mpirun's. */
  untagged(stream: Stream, chunk: Buffer): void {
    if (chunk.length > 0) this.#inTurn(stream, () => write(this.#spec, stream, chunk));
  }

  /** Prints a message of the launcher itself, ahead of any delayed errors. */
  say(message: string): void {
    this.#mergers.stderr.endLine();
    say(this.#spec, message);
  }

  /** Writes the delayed errors now. */
  release(): void {
    clearTimeout(this.#timer);
    for (const step of this.#delayed.splice(0)) step();
  }

  /** Writes everything that is held, at the end of the job. */
  finish(): void {
    this.release();
    this.#mergers.stdout.finish();
    this.#mergers.stderr.finish();
  }

  #inTurn(stream: Stream, step: () => void): void {
    if (stream === 'stdout' || !this.#spec.tagOutput) step();
    else if (this.#delayed.push(step) === 1) this.#timer = setTimeout(() => this.release(), ERROR_DELAY_MS);
    else if (this.#delayed.length > MOST_DELAYED_CHUNKS) this.release();
  }
}
