/**
 * Lets SIGTERM and SIGINT end a rank that is process 1 of its container. The handler is the core's, because a listener
 * in JavaScript would not run during a blocking call or a loop that never yields.
 */

import { isMainThread } from 'node:worker_threads';
import { localCore } from '../core/binding.js';

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
let isArmed = false;

/** Node restores a signal's default action when its last listener goes. */
function onListenerRemoved(event: string | symbol): void {
  if (SIGNALS.some((signal) => signal === event)) localCore().commands.endProcessOneOnSignals();
}

/** A script's own listeners keep their signals for as long as they are there. */
export function endProcessOneOnSignals(): void {
  if (process.pid !== 1 || !isMainThread || isArmed) return;
  isArmed = true;
  process.on('removeListener', onListenerRemoved);
  // Node starts with a handler that raises the signal again, in vain. A listener that comes and goes clears it away.
  const listener = (): void => {};
  for (const signal of SIGNALS) process.on(signal, listener).off(signal, listener);
}
