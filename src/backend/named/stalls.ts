/** Warnings, and then an error, for named calls that wait too long. */

import { SealringError } from '../../common/errors.js';
import type { Runtime } from '../world/runtime.js';
import { listRanks, type NameTable } from './name-table.js';

const MOST_LISTED = 12;

function listed<T>(items: readonly T[], show: (item: T) => string, separator: string): string {
  const more = items.length > MOST_LISTED ? [`and ${items.length - MOST_LISTED} more`] : [];
  return [...items.slice(0, MOST_LISTED).map(show), ...more].join(separator);
}

export const listNames = (names: readonly string[]): string => listed(names, (name) => JSON.stringify(name), ', ');

interface Waiting {
  readonly name: string;
  readonly since: number;
}

export class Stalls {
  private lastWarning = Number.NEGATIVE_INFINITY;

  /** `waiting` has the oldest first. */
  constructor(
    private readonly runtime: Runtime,
    private readonly rank: number,
    private readonly waiting: () => readonly Waiting[],
    private readonly table: NameTable,
  ) {}

  /** Some rank has not come to the round. The engine's watchdog says which, and ends the wait; this adds the names. */
  duringRound(now: number, started: number): void {
    const { stallWarning } = this.runtime.settings;
    if (now - started < 500 * stallWarning || !this.mayWarn(now)) return;
    const late = this.overdue(now, stallWarning);
    if (late.length === 0) return;
    const names = listNames(late.map(({ name }) => name));
    this.warn(now, `${this.waited(now, late)} ${names}, as some rank is missing from the negotiation of named calls`);
  }

  afterRound(now: number): void {
    const { stallWarning, timeout } = this.runtime.settings;
    const warning = this.mayWarn(now) && this.report(now, stallWarning);
    if (warning) this.warn(now, warning);
    const failure = this.report(now, timeout);
    if (failure) throw new SealringError('ERR_TIMEOUT', failure);
  }

  private report(now: number, seconds: number): string | undefined {
    // A call that came after this rank's ballot had left is nobody else's fault yet.
    const late = this.overdue(now, seconds).filter(({ name }) => !this.table.missing(name).includes(this.rank));
    const show = ({ name }: Waiting): string =>
      `${JSON.stringify(name)}, missing on ${listRanks(this.table.missing(name))}`;
    return late.length > 0 ? `${this.waited(now, late)} ${listed(late, show, '; ')}` : undefined;
  }

  private overdue(now: number, seconds: number): Waiting[] {
    const late: Waiting[] = [];
    for (const call of this.waiting()) {
      if (now - call.since < 1000 * seconds) break;
      late.push(call);
    }
    return late;
  }

  private waited(now: number, [oldest]: readonly Waiting[]): string {
    return `rank ${this.rank} has waited ${Math.round((now - oldest.since) / 1000)} s for`;
  }

  private mayWarn(now: number): boolean {
    return now - this.lastWarning >= 1000 * this.runtime.settings.stallWarning;
  }

  private warn(now: number, text: string): void {
    this.lastWarning = now;
    this.runtime.log.write('warn', `stalled: ${text}`);
  }
}
