import { checkOutput, writeOutput } from '../../common/output-file.js';
import { RENDERERS } from '../results/render.js';
import type { NamedResult } from './charts.js';
import { renderReport } from './page.js';

/** Also keeps `-o results.json` from replacing a measurement. */
export function checkReportName(path: string): void {
  if (!/\.(html?|md)$/i.test(path)) throw new RangeError(`a report's name ends in .html or .md, got ${path}`);
}

/** Refuses a path that a report cannot be written to, before any work. */
export function checkReportOutput(path: string, inputs: Record<string, string | readonly string[] | undefined>): void {
  checkReportName(path);
  checkOutput(path, { inputs });
}

/** Writes a page, or Markdown tables if the name ends in .md. */
export function writeReport(path: string, files: readonly NamedResult[]): void {
  const markdown = (): string => files.map(({ result }) => RENDERERS.markdown(result)).join('\n');
  writeOutput(path, /\.md$/i.test(path) ? markdown() : renderReport(files));
}
