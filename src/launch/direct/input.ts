/** Passes the launcher's standard input to one rank. */
import { readFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { RankProcess } from '../agent/host-agent.js';

/** A background job that reads its terminal is stopped by the kernel. */
function isBackgroundJob(): boolean {
  const [, , group, , , foreground] = readFileSync('/proc/self/stat', 'utf8').replace(/.*\) /s, '').split(' ');
  return isatty(0) && foreground !== '-1' && group !== foreground;
}

/** Reads no faster than the rank does, and stops when the rank has ended. */
export function forwardInput(rank: RankProcess): void {
  if (isBackgroundJob()) return;
  const { stdin } = process;
  if (stdin.readableEnded || stdin.destroyed) return void rank.input();
  let isOver = false;
  let taken: Promise<unknown> = Promise.resolve();
  const onData = (chunk: Buffer): void => {
    stdin.pause();
    taken = rank.input(chunk).then(() => isOver || stdin.resume());
  };
  const onEnd = (): void => void taken.then(() => rank.input());
  stdin.on('data', onData).on('end', onEnd).on('error', onEnd).ref?.();
  stdin.resume();
  void rank.ended.then(() => {
    isOver = true;
    stdin.off('data', onData).off('end', onEnd).off('error', onEnd).pause().unref?.();
  });
}
