/** The timeline of a world. Rank 0 measures the others' clocks at the start and the end, and collects their events. */

import { SealringError } from '../../common/errors.js';
import type { TypedArray } from '../api.js';
import type { Group } from '../calls/recipes.js';
import { FIRST_PRIVATE_TAG, Mailbox, type MessageCall, messageCall } from '../messages/mailbox.js';
import { privateTag, shareByMessages } from '../messages/message-share.js';
import { shareOutcome } from '../security/sealed-rounds.js';
import { laneId } from '../world/open-lanes.js';
import type { Runtime } from '../world/runtime.js';
import { clockSeconds, EVENT_FIELDS, MOST_EVENTS, Recorder, type Recording } from './recorder.js';
import { TraceFile } from './trace-file.js';

const CLOCK_SAMPLES = 8;
const MOST_TEXT_BYTES = 2 ** 27;

/** The same moment on a peer's clock and on rank 0's. */
interface Moment {
  readonly theirs: number;
  readonly ours: number;
}

/** Yields the messages that may take long to arrive, so that `close` can await them and an exit can block on them. */
type Steps<Result = void> = Generator<MessageCall, Result>;

const send = (to: number, data: TypedArray): MessageCall => messageCall('send', to, FIRST_PRIVATE_TAG, data);
const receive = (from: number, data: TypedArray): MessageCall =>
  messageCall('exactReceive', from, FIRST_PRIVATE_TAG, data);

function createFile(path: string): TraceFile {
  try {
    return new TraceFile(path);
  } catch (cause) {
    throw new SealringError('ERR_CONFIG', `the timeline cannot be written: ${(cause as Error).message}`, { cause });
  }
}

export class Timeline {
  private readonly peers: number[];
  private readonly firstMoments: Moment[];
  private readonly origin: number;
  private readonly recorder: Recorder;
  private onExit: ((code: number) => void) | undefined;

  /** `worldMailbox` serves only the start. The timeline has one of its own, which outlives the world's. */
  static async open(runtime: Runtime, group: Group, id: bigint, worldMailbox: Mailbox): Promise<Timeline | undefined> {
    const path = runtime.settings.timeline;
    if (path === undefined) return undefined;
    const mailbox = new Mailbox(laneId(id, 'timeline'), group.worldRanks, runtime.dispatcher);
    let file: TraceFile | undefined;
    await shareOutcome(shareByMessages(worldMailbox, group.worldRanks, group.rank, privateTag(mailbox.id)), () => {
      if (group.rank === 0) file = createFile(path);
    });
    return new Timeline(runtime, mailbox, file);
  }

  /** Only rank 0 has the `file`. */
  private constructor(
    private readonly runtime: Runtime,
    private readonly mailbox: Mailbox,
    private readonly file: TraceFile | undefined,
  ) {
    this.origin = clockSeconds();
    this.peers = Array.from({ length: file ? runtime.topology.size - 1 : 0 }, (_, index) => index + 1);
    this.firstMoments = this.peers.map((peer) => this.readClock(peer));
    if (!file) this.tellClock();
    this.recorder = new Recorder(runtime);
  }

  /** Times are those of `performance.now`. */
  negotiated(name: string, submitted: number, decided: number): void {
    this.recorder.waited(name, submitted, decided);
  }

  /**
   * Writes the timeline at exit, for scripts that never call `close`. A rank that fails must not wait for the others,
   * so after a failure rank 0 writes only its own events.
   */
  closeAtExit(before: () => void): void {
    this.onExit = (code) => {
      try {
        before();
        const steps = this.steps(Number(process.exitCode ?? code) === 0);
        for (const call of steps) this.mailbox.run(call);
      } catch (error) {
        this.complain(error);
      }
    };
    process.prependListener('exit', this.onExit);
  }

  async close(): Promise<void> {
    if (this.onExit) process.off('exit', this.onExit);
    try {
      for (const call of this.steps(true)) await this.mailbox.start(call);
    } catch (error) {
      this.complain(error);
    }
  }

  private complain(error: unknown): void {
    this.runtime.log.write('warn', `the timeline is incomplete: ${(error as Error).message}`);
  }

  private *steps(withPeers: boolean): Steps {
    const { file, runtime, origin } = this;
    const recording = this.recorder.stop();
    const hostOf = (rank: number): string => runtime.hostNames[runtime.topology.hostOf[rank]];
    if (!file) {
      if (withPeers) yield* this.handOver(recording);
      return;
    }
    try {
      file.addRank(0, hostOf(0), recording, (time) => time - origin);
      for (const peer of withPeers ? this.peers : []) {
        const { theirRecording, last } = yield* this.collect(peer);
        const first = this.firstMoments[peer - 1];
        // Clocks drift apart over a long run. In a short run, the error of the readings would be mistaken for drift.
        const rate = last.ours - first.ours > 10 ? (last.ours - first.ours) / (last.theirs - first.theirs) : 1;
        file.addRank(peer, hostOf(peer), theirRecording, (time) => last.ours + rate * (time - last.theirs) - origin);
      }
    } finally {
      file.close();
    }
  }

  private *handOver({ texts, events, truncated }: Recording): Steps {
    const text = Buffer.from(JSON.stringify(texts));
    yield send(0, Uint32Array.of(text.length, events.length / EVENT_FIELDS, Number(truncated)));
    yield receive(0, new Uint8Array(1));
    this.tellClock();
    yield send(0, text);
    yield send(0, events);
  }

  private *collect(peer: number): Steps<{ theirRecording: Recording; last: Moment }> {
    const header = new Uint32Array(3);
    yield receive(peer, header);
    const [textBytes, count, truncated] = header;
    if (textBytes > MOST_TEXT_BYTES || count > MOST_EVENTS) {
      throw new SealringError('ERR_INPUT', `rank ${peer} announced ${count} events and ${textBytes} bytes of names`);
    }
    yield send(peer, new Uint8Array(1));
    const last = this.readClock(peer);
    const [text, events] = [Buffer.alloc(textBytes), new Float64Array(count * EVENT_FIELDS)];
    yield receive(peer, text);
    yield receive(peer, events);
    return { theirRecording: { texts: JSON.parse(text.toString()), events, truncated: truncated === 1 }, last };
  }

  /** Reads a peer's clock several times, and keeps the quickest round trip, whose midpoint is known most exactly. */
  private readClock(peer: number): Moment {
    const samples = Array.from({ length: CLOCK_SAMPLES }, () => {
      const sent = clockSeconds();
      const time = new Float64Array(1);
      this.mailbox.run(send(peer, new Uint8Array(1)));
      this.mailbox.run(receive(peer, time));
      const trip = clockSeconds() - sent;
      return { theirs: time[0], ours: sent + trip / 2, trip };
    });
    return samples.reduce((best, sample) => (sample.trip < best.trip ? sample : best));
  }

  private tellClock(): void {
    for (let sample = 0; sample < CLOCK_SAMPLES; sample++) {
      this.mailbox.run(receive(0, new Uint8Array(1)));
      this.mailbox.run(send(0, Float64Array.of(clockSeconds())));
    }
  }
}
