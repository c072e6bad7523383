import type { ResultOf } from '../results/schema.js';
import type { JobRunner } from './job-runner.js';

/** What a study found. */
export type Findings = Pick<ResultOf<'study'>, 'title' | 'tables' | 'rows'>;

/** A benchmark that starts jobs of its own. Making one checks its options and starts nothing. */
export interface Study<Row = unknown> {
  /** Roughly how long it takes on an idle machine, with every peer installed. */
  seconds: number;
  /** Gives its measurements a few at a time, so that they can be saved as they come. */
  measure(runner: JobRunner): AsyncIterable<Row[]>;
  /** Takes all measurements so far. */
  summarise(rows: readonly Row[]): Findings;
}

/** Findings with the terms and notes of the jobs behind them. */
export type Outcome = Findings & { passed: boolean; terms: Record<string, string>; notes: string[] };

/** Runs a study to its end. `onProgress` gets all that has been found, whenever that has grown. */
export async function conduct(study: Study, runner: JobRunner, onProgress?: (outcome: Outcome) => void) {
  const rows: unknown[] = [];
  const outcome = (): Outcome => ({
    ...study.summarise(rows),
    passed: !runner.failed,
    terms: runner.terms,
    notes: [...runner.notes],
  });
  for await (const more of study.measure(runner)) {
    rows.push(...more);
    onProgress?.(outcome());
  }
  return outcome();
}
