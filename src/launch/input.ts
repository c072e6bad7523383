/** Passes the launcher's standard input to one rank. */
import { readFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { RankProcess } from './agent/host-agent.js';

/** A shell's `fg` sends no signal to a job that is running, so a background job has to keep looking. */
const FOREGROUND_CHECK_MS = 250;

/** A background job that reads its terminal is stopped by Linux. */
function isBackgroundJob(): boolean {
  if (!isatty(0)) return false;
  const [, , group, , , foreground] = readFileSync('/proc/self/stat', 'utf8').replace(/.*\) /s, '').split(' ');
  return foreground !== '-1' && group !== foreground;
}

/** Reads no faster than the rank does, never from the background, and not after the rank has ended. */
export function forwardInput(rank: Pick<RankProcess, 'input'> & { ended: Promise<unknown> }): void {
  const { stdin } = process;
  if (stdin.readableEnded || stdin.destroyed) return void rank.input();
  let isOver = false;
  let taken: Promise<unknown> = Promise.resolve();
  let nextCheck: NodeJS.Timeout | undefined;
  const readOn = (): void => {
    clearTimeout(nextCheck);
    if (isOver) return;
    if (!isBackgroundJob()) return void stdin.resume();
    nextCheck = setTimeout(readOn, FOREGROUND_CHECK_MS).unref();
  };
  const readOnAfter = (moment: Promise<unknown>): void => {
    stdin.pause();
    taken = moment.then(readOn);
  };
  const onData = (chunk: Buffer): void => readOnAfter(rank.input(chunk));
  const onEnd = (): void => void taken.then(() => rank.input());
  // After Ctrl-Z, the job may be continued in the background.
  const onContinued = (): void => readOnAfter(taken);
  readOnAfter(taken);
  stdin.on('data', onData).on('end', onEnd).on('error', onEnd).ref?.();
  process.on('SIGCONT', onContinued);
  void rank.ended.then(() => {
    isOver = true;
    process.off('SIGCONT', onContinued);
    stdin.off('data', onData).off('end', onEnd).off('error', onEnd).pause().unref?.();
  });
}
