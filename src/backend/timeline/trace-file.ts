/** Chrome's trace format, written one rank at a time: a process for each rank, and a thread for each track. */

import { closeSync, openSync, writeFileSync } from 'node:fs';
import { checkOutput, type FileKind } from '../../common/output-file.js';
import { EVENT_FIELDS, type Recording, WAITING_TRACK } from './recorder.js';

const EVENTS_PER_WRITE = 4096;

/** Ours is an object, and Horovod's is a list of events. */
const TIMELINE: FileKind = {
  name: 'a timeline',
  recognises: (start) => /^\s*(\{"displayTimeUnit"|\[\s*(\{|\]|$))/.test(start.toString('latin1', 0, 256)),
};

export class TraceFile {
  private readonly descriptor: number;
  private queued: string[] = [];
  private separator = '';

  constructor(path: string) {
    checkOutput(path, { kind: TIMELINE, allowStream: true });
    this.descriptor = openSync(path, 'w');
    writeFileSync(this.descriptor, '{"displayTimeUnit":"ms","traceEvents":[\n');
  }

  /** `align` turns the rank's clock into seconds since the timeline began. */
  addRank(pid: number, host: string, { texts, events, truncated }: Recording, align: (time: number) => number): void {
    const microseconds = (time: number): number => Math.round(1e9 * align(time)) / 1000;
    const title = `rank ${pid} on ${host}${truncated ? ' (later events were dropped)' : ''}`;
    this.add({ ph: 'M', name: 'process_name', pid, args: { name: title } });
    const tracks = new Set<number>();
    for (let at = 0; at < events.length; at += EVENT_FIELDS) {
      const [tid, label, bytes, start, end] = events.subarray(at, at + EVENT_FIELDS);
      const [track, name, ts] = [texts[tid], texts[label], microseconds(start)];
      if (track === WAITING_TRACK) {
        // These overlap freely, which only asynchronous events may.
        const event = { cat: 'negotiation', name, pid, tid: tid + 1, id: `${pid}.${at}` };
        this.add({ ...event, ph: 'b', ts });
        this.add({ ...event, ph: 'e', ts: microseconds(end) });
        continue;
      }
      if (!tracks.has(tid)) this.add({ ph: 'M', name: 'thread_name', pid, tid: tid + 1, args: { name: track } });
      tracks.add(tid);
      const dur = Math.round(1000 * (microseconds(end) - ts)) / 1000;
      this.add({ ph: 'X', cat: track, name, pid, tid: tid + 1, ts, dur, args: { bytes } });
    }
  }

  close(): void {
    try {
      this.flush();
      writeFileSync(this.descriptor, '\n]}\n');
    } finally {
      closeSync(this.descriptor);
    }
  }

  private add(event: object): void {
    if (this.queued.push(JSON.stringify(event)) >= EVENTS_PER_WRITE) this.flush();
  }

  private flush(): void {
    if (this.queued.length === 0) return;
    const text = this.separator + this.queued.join(',\n');
    this.queued = [];
    this.separator = ',\n';
    writeFileSync(this.descriptor, text);
  }
}
