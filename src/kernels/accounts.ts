import type { SyncCollectives } from '../backend/index.js';

/** Seconds that this rank spent in each phase of a kernel. */
export class PhaseClock<Phase extends string> {
  private readonly milliseconds: Map<Phase, number>;

  constructor(phases: readonly Phase[]) {
    this.milliseconds = new Map(phases.map((phase) => [phase, 0]));
  }

  time<T>(phase: Phase, work: () => T): T {
    const start = performance.now();
    const result = work();
    this.add(phase, performance.now() - start);
    return result;
  }

  add(phase: Phase, milliseconds: number): void {
    this.milliseconds.set(phase, (this.milliseconds.get(phase) ?? 0) + milliseconds);
  }

  /** Seconds by phase, as the mean over ranks, so that the phases add up to the run. Every rank must call it. */
  mean(world: SyncCollectives): Record<Phase, number> {
    const sums = world.allreduceSync(Float64Array.from(this.milliseconds.values()), { op: 'sum' });
    const entries = [...this.milliseconds.keys()].map((phase, i) => [phase, sums[i] / world.size / 1000]);
    return Object.fromEntries(entries);
  }
}

/** The calls of one collective for one purpose. Bytes are what one rank handed in. */
export interface CallCount {
  collective: string;
  purpose: string;
  calls: number;
  totalBytes: number;
  minBytes: number;
  maxBytes: number;
}

export class CallLog {
  private readonly byPurpose = new Map<string, CallCount>();

  record(collective: string, purpose: string, bytes: number): void {
    let count = this.byPurpose.get(purpose);
    if (!count) {
      count = { collective, purpose, calls: 0, totalBytes: 0, minBytes: bytes, maxBytes: bytes };
      this.byPurpose.set(purpose, count);
    }
    count.calls++;
    count.totalBytes += bytes;
    count.minBytes = Math.min(count.minBytes, bytes);
    count.maxBytes = Math.max(count.maxBytes, bytes);
  }

  counts(): CallCount[] {
    return [...this.byPurpose.values()];
  }
}

export function maxOverRanks(world: SyncCollectives, value: number): number {
  return world.allreduceSync(Float64Array.of(value), { op: 'max' })[0];
}

export function sumOverRanks(world: SyncCollectives, value: number): number {
  return world.allreduceSync(Float64Array.of(value), { op: 'sum' })[0];
}
