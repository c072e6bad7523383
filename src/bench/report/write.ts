import { writeOutput } from '../results/files.js';
import { RENDERERS } from '../results/render.js';
import type { NamedResult } from './charts.js';
import { renderReport } from './page.js';

/** Also keeps `-o results.json` from replacing a measurement. */
export function checkReportName(path: string): void {
  if (!/\.(html?|md)$/i.test(path)) throw new RangeError(`a report's name ends in .html or .md, got ${path}`);
}

export function writeReport(path: string, files: readonly NamedResult[]): void {
  checkReportName(path);
  const markdown = (): string => files.map(({ result }) => RENDERERS.markdown(result)).join('\n');
  writeOutput(path, /\.md$/i.test(path) ? markdown() : renderReport(files));
}
