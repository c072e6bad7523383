/** What an elastic rank does about signals, stray rejections and its own exit. */

import { isLossOfWorld } from './errors.js';

/** As a shell reports SIGTERM. A rank that has left has not finished the job, so it must not exit with 0. */
export const LEFT_ON_NOTICE = 143;

export interface ProcessEvents {
  notice(): void;
  exit(code: number): void;
}

/** The result takes the hooks away again. */
export function hookProcess(events: ProcessEvents): () => void {
  let hasNotice = false;
  const onSigterm = (): void => {
    if (hasNotice) process.exit(LEFT_ON_NOTICE);
    hasNotice = true;
    events.notice();
  };
  // A lost world rejects all its pending calls at once, and the function has ended before it could await the second.
  const onRejection = (error: unknown): void => {
    if (!isLossOfWorld(error, true) && process.listenerCount('unhandledRejection') === 1) throw error;
  };
  const onExit = (code: number): void => events.exit(Number(process.exitCode ?? code));
  process.on('SIGTERM', onSigterm).on('unhandledRejection', onRejection).prependListener('exit', onExit);
  return () => {
    process.off('SIGTERM', onSigterm).off('unhandledRejection', onRejection).off('exit', onExit);
  };
}
