import { constants } from 'node:os';
import { isatty } from 'node:tty';

const INTERRUPTIONS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** Taken at the start, because a terminal that has hung up no longer counts as one. */
const HAS_TERMINAL = [0, 1, 2].some((descriptor) => isatty(descriptor));

/** Node undoes what `nohup` does to SIGHUP. The other mark of `nohup` is that no standard stream is a terminal. */
export function outliveHangUpUnlessOnTerminal(): void {
  if (!HAS_TERMINAL) process.on('SIGHUP', () => {});
}

/** The status that a shell gives to a process ended by this signal. */
export function statusOfSignal(signal: unknown): number {
  return 128 + (constants.signals[signal as NodeJS.Signals] ?? constants.signals.SIGTERM);
}

/** How a process ended, as in `was killed by SIGKILL`. */
export function describeStatus(status: number): string {
  const signal = Object.entries(constants.signals).find(([, number]) => number === status - 128)?.[0];
  return signal ? `was killed by ${signal}` : `exited with code ${status}`;
}

/** Whether an exit code is that of Ctrl-C or a similar signal. */
export function wasInterrupted(exitCode: number): boolean {
  return INTERRUPTIONS.some((name) => statusOfSignal(name) === exitCode);
}

/**
 * While `work` runs, Ctrl-C and similar signals do not end this process. They abort `signal`, with their name as the
 * reason.
 */
export async function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const interruption = new AbortController();
  const interrupt = (name: NodeJS.Signals): void => {
    if (name !== 'SIGHUP' || HAS_TERMINAL) interruption.abort(name);
  };
  for (const name of INTERRUPTIONS) process.on(name, interrupt);
  try {
    return await work(interruption.signal);
  } finally {
    for (const name of INTERRUPTIONS) process.off(name, interrupt);
  }
}
