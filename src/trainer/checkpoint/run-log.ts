/** The file of `--log`: a line of JSON for each report, in which each step stands at most once. */
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { type FileKind, writeOutput } from '../../common/output-file.js';
import { badFile, reasonOf } from '../files.js';
import { keepAs, unusedName } from './previous.js';

export interface Report {
  step: number;
  /** From 1. */
  epoch: number;
  /** The mean over the steps since the line before. */
  trainLoss: number | null;
  /** Of the last step. */
  learningRate: number | null;
  /** The time spent on training steps since the run was started or resumed. */
  seconds: number;
  /** Only after a test. The accuracy is null in a regression. */
  testLoss?: number;
  testAccuracy?: number | null;
}

const VERSION = 1;
const LINE = /^\{"step":(\d+),.*"version":\d+\}$/;

export const LOG_KIND: FileKind = {
  name: 'a log of sealring train',
  recognises: (start) => LINE.test(start.toString().split('\n', 1)[0]),
};

/**
 * Takes out the lines after `step`, since those steps are about to be taken again. Unless the lines are this run's own,
 * the file first gets a second name, which is returned.
 */
export function rewindLog(path: string, step: number, isOwn: (step: number) => boolean): string | undefined {
  if (!existsSync(path)) return undefined;
  const text = readFileSync(path, 'utf8');
  // A line that a full disk has cut short does not match, and goes too.
  const lines = text
    .split('\n')
    .flatMap((line) => (LINE.test(line) ? [{ line, step: Number(LINE.exec(line)?.[1]) }] : []));
  const kept = lines.flatMap((each) => (each.step <= step ? [`${each.line}\n`] : [])).join('');
  if (kept === text) return undefined;
  const oldName = lines.some((each) => each.step > step && !isOwn(each.step)) ? unusedName(path) : undefined;
  if (oldName) keepAs(path, oldName);
  writeOutput(path, kept, { concurrent: true });
  return oldName;
}

export function appendReport(path: string, { step, ...rest }: Report): void {
  try {
    appendFileSync(path, `${JSON.stringify({ step, ...rest, version: VERSION })}\n`);
  } catch (error) {
    throw badFile(path, `cannot be written: ${reasonOf(error)}`);
  }
}
