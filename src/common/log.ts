import { writeSync } from 'node:fs';

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';

export const LOG_LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error', 'silent'];

export class Log {
  constructor(private readonly level: LogLevel) {}

  shows(level: LogLevel): boolean {
    return LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(this.level);
  }

  /** Writes at once, as the process may be about to block or exit. */
  write(level: Exclude<LogLevel, 'silent'>, message: string): void {
    if (!this.shows(level)) return;
    try {
      writeSync(2, `sealring: ${level === 'warn' ? 'warning' : level}: ${message}\n`);
    } catch {
      // A full or closed standard error must not fail a collective.
    }
  }
}
