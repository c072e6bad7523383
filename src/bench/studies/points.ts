/** What a study asks of a timing program (probe.ts, or one in libexec/peers/), and what it gets back. */

import { SealringError } from '../../backend/index.js';
import { sizeText } from '../results/format.js';
import type { OperationName } from '../sweep/operations.js';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;

export interface Point {
  collective: OperationName;
  bytes: number;
  calls: number;
  warmUp: number;
  /** For Sealring only: `awaited`, `none` for no cipher, a narrow number format, or an algorithm's name. */
  variant?: string;
}

export interface Timings {
  /** The median for each point. */
  microseconds: number[];
  /** From Sealring only, on its slowest and its largest rank. */
  initSeconds: number;
  memoryBytes: number;
  /** From Sealring only: the rails and the cipher that it chose. */
  setUp?: string;
}

/** The sizes from `first` to `last`, each `factor` times the one before. */
export function doubling(first: number, last: number, factor = 2): number[] {
  return first > last ? [] : [first, ...doubling(first * factor, last, factor)];
}

/** Enough calls to move about `volume` bytes. Small calls get a long warm-up, in which JavaScript is compiled. */
export function pointAt(collective: Point['collective'], bytes: number, volume: number, variant?: string): Point {
  const calls = Math.min(Math.max(Math.round(volume / bytes), 5), 2000);
  return { collective, bytes, calls, warmUp: bytes <= 64 * KiB ? calls : Math.max(2, calls >> 3), variant };
}

/** For calls that take so long that a few of them give a steady median. */
export function withFewerCalls(point: Point): Point {
  return { ...point, calls: Math.max(3, Math.ceil(point.calls / 16)), warmUp: Math.ceil(point.warmUp / 16) };
}

/** A point as one argument of a timing program. */
export function encodePoint({ collective, bytes, calls, warmUp, variant }: Point): string {
  return [collective, bytes, calls, warmUp, ...(variant ? [variant] : [])].join(':');
}

/** The reverse of `encodePoint`. */
export function decodePoint(text: string): Point {
  const [collective, bytes, calls, warmUp, variant] = text.split(':');
  return { collective: collective as Point['collective'], bytes: +bytes, calls: +calls, warmUp: +warmUp, variant };
}

/** A time counts only if the result was right. */
export function parseTimings(output: string, points: readonly Point[], program: string): Timings {
  const numbersAfter = (label: string): number[] =>
    (new RegExp(`^${label} (.*)$`, 'm').exec(output)?.[1] ?? 'NaN').split(' ').map(Number);
  const microseconds = points.map(({ collective, bytes }, index) => {
    const [time, wrong] = numbersAfter(`time ${index}`);
    const what = `${collective} of ${sizeText(bytes)}`;
    if (!(time > 0)) throw new SealringError('ERR_INPUT', `${program} printed no time for the ${what}`);
    if (wrong !== 0) throw new SealringError('ERR_INTEGRITY', `${program} got ${wrong} elements wrong in the ${what}`);
    return time;
  });
  const setUp = /^set-up (.*)$/m.exec(output)?.[1];
  return { microseconds, initSeconds: numbersAfter('init')[0], memoryBytes: numbersAfter('memory')[0], setUp };
}
