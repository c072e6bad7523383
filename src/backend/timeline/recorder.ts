/** One rank's events, in bounded memory. */

import { describePurpose } from '../calls/record.js';
import type { CallSpec } from '../calls/spec.js';
import { ACTIVITIES, ROUND_TICKET } from '../core/engine.js';
import type { Runtime } from '../world/runtime.js';

/** Track, label, bytes, and start and end in seconds of this host's clock. */
export const EVENT_FIELDS = 5;
export const MOST_EVENTS = 2 ** 19;
const MOST_TEXTS = 2 ** 14;
const CALLS_BETWEEN_DRAINS = 64;
export const WAITING_TRACK = 'named tensors';

const TRACKS = { copy: 'shared memory', reduce: 'reduce', seal: 'seal', open: 'open' };

export interface Recording {
  /** What events' tracks and labels index. */
  readonly texts: readonly string[];
  readonly events: Float64Array;
  readonly truncated: boolean;
}

export const clockSeconds = (): number => Number(process.hrtime.bigint()) / 1e9;

function labelOf({ collective, type, purpose }: Partial<CallSpec>): string {
  if (collective === 'barrier') return collective;
  return `${collective ?? 'message'} of ${type}${purpose ? ` for ${describePurpose(purpose)}` : ''}`;
}

export class Recorder {
  /** Pages are touched only as they fill. */
  private readonly events = new Float64Array(MOST_EVENTS * EVENT_FIELDS);
  private count = 0;
  private observed = 0;
  private readonly texts = new Map([['other', 0]]);
  private readonly laneNumbers = new Map<bigint, number>();
  private readonly calls = new Map<number, [track: number, label: number]>();
  private readonly timer = setInterval(() => this.drain(), 1000).unref();
  private readonly clockAtOrigin = clockSeconds() - performance.now() / 1000;

  constructor(private readonly runtime: Runtime) {
    runtime.engine.takeTrace();
    runtime.dispatcher.observer = (ticket, lane, spec) => this.observe(ticket, lane, spec);
  }

  /** Times are those of `performance.now`. */
  waited(name: string, from: number, to: number): void {
    const [start, end] = [from, to].map((time) => this.clockAtOrigin + time / 1000);
    this.add(this.indexOf(WAITING_TRACK), this.indexOf(name), 0, start, end);
  }

  stop(): Recording {
    clearInterval(this.timer);
    this.runtime.dispatcher.observer = undefined;
    this.drain();
    const events = this.events.subarray(0, this.count * EVENT_FIELDS);
    return { texts: [...this.texts.keys()], events, truncated: this.count === MOST_EVENTS };
  }

  private observe(ticket: number, lane: bigint, spec: unknown): void {
    // A loop of blocking calls gives the timer no turn.
    if (++this.observed % CALLS_BETWEEN_DRAINS === 0) this.drain();
    if (this.count === MOST_EVENTS) return;
    if (!this.laneNumbers.has(lane)) this.laneNumbers.set(lane, this.laneNumbers.size + 1);
    const track = this.indexOf(`calls ${this.laneNumbers.get(lane)}`);
    this.calls.set(ticket, [track, this.indexOf(labelOf(spec as Partial<CallSpec>))]);
  }

  private drain(): void {
    const { engine, rails } = this.runtime;
    const trace = new Float64Array(engine.takeTrace().buffer);
    for (let at = 0; at < trace.length && this.count < MOST_EVENTS; at += EVENT_FIELDS) {
      const [activity, subject] = [ACTIVITIES[trace[at]], trace[at + 1]];
      let place: [track: number, label: number] | undefined;
      if (activity === 'call' && subject === ROUND_TICKET) {
        place = [this.indexOf('negotiation'), this.indexOf('negotiation')];
      } else if (activity === 'call') {
        place = this.calls.get(subject);
        this.calls.delete(subject);
      } else if (activity === 'send') {
        const rail = `rail ${rails.inUse.find(({ index }) => index === subject)?.name ?? 'mpi'}`;
        place = [this.indexOf(rail), this.indexOf(`send on ${rail}`)];
      } else {
        place = [this.indexOf(TRACKS[activity]), this.indexOf(TRACKS[activity])];
      }
      if (place) this.add(place[0], place[1], trace[at + 2], trace[at + 3], trace[at + 4]);
    }
  }

  private add(...event: number[]): void {
    if (this.count < MOST_EVENTS) this.events.set(event, EVENT_FIELDS * this.count++);
  }

  private indexOf(text: string): number {
    if (!this.texts.has(text) && this.texts.size < MOST_TEXTS) this.texts.set(text, this.texts.size);
    return this.texts.get(text) ?? 0;
  }
}
