/** What an elastic rank does about signals, stray rejections and its own exit. */

import { isLossOfWorld } from './errors.js';

/**
 * The status that a shell reports for SIGTERM. A rank that has left has not finished the job, so it must not exit with
 * 0.
 */
export const LEFT_ON_NOTICE = 143;

export interface ProcessEvents {
  notice(): void;
  exit(code: number): void;
}

/** Installs the hooks, and returns a function that removes them. */
export function hookProcess(events: ProcessEvents): () => void {
  let hasNotice = false;
  const onSigterm = (): void => {
    if (hasNotice) process.exit(LEFT_ON_NOTICE);
    hasNotice = true;
    events.notice();
  };
  // A lost world rejects all its pending calls at once. The user's function ends at the first one that it awaits, so
  // the others are never handled.
  const onRejection = (error: unknown): void => {
    if (!isLossOfWorld(error, true) && process.listenerCount('unhandledRejection') === 1) throw error;
  };
  const onExit = (code: number): void => events.exit(Number(process.exitCode ?? code));
  process.on('SIGTERM', onSigterm).on('unhandledRejection', onRejection).prependListener('exit', onExit);
  return () => {
    process.off('SIGTERM', onSigterm).off('unhandledRejection', onRejection).off('exit', onExit);
  };
}
