import { stringify } from 'csv-stringify/sync';
import { SPREADSHEET_CSV } from '../../common/spreadsheet.js';
import { FORMAT, FORMAT_VERSION } from './format.js';
import type { Result, Table } from './schema.js';
import { factsOf, tablesOf, titleOf } from './tables.js';

/** Control characters in a name must not reach a terminal, or end a Markdown row. */
const oneLine = (text: string): string => text.replace(/\p{Cc}/gu, ' ');

function textTable({ title, columns, rows }: Table): string {
  const lines = [columns, ...rows].map((cells) => cells.map(oneLine));
  const widths = columns.map((_, column) => Math.max(...lines.map((cells) => cells[column].length)));
  const padded = lines.map((cells) => cells.map((cell, column) => cell.padStart(widths[column])).join('  '));
  return [oneLine(title), ...padded.map((line) => line.trimEnd())].join('\n');
}

function toText(result: Result): string {
  const heading = [titleOf(result), ...factsOf(result)];
  return `${[heading.map((line) => `# ${oneLine(line)}`).join('\n'), ...tablesOf(result).map(textTable)].join('\n\n')}\n`;
}

const literal = (text: string): string => oneLine(text).replace(/[\\`*_[\]<>|&~]/g, '\\$&');

/** A table under its title, with every cell as literal text. */
export function markdownTable({ title, columns, rows }: Table): string {
  const line = (cells: readonly string[]): string => `| ${cells.map(literal).join(' | ')} |`;
  return [`**${literal(title)}**`, '', line(columns), `|${' --- |'.repeat(columns.length)}`, ...rows.map(line)].join(
    '\n',
  );
}

function toMarkdown(result: Result): string {
  const facts = factsOf(result).map((line) => `- ${literal(line)}`);
  const parts = [`### ${literal(titleOf(result))}`, facts.join('\n')].filter(Boolean);
  return `${[...parts, ...tablesOf(result).map(markdownTable)].join('\n\n')}\n`;
}

/** One record per row, each with the environment, so that files can be joined. */
function toCsv({ environment, ...measurement }: Result): string {
  const { hosts = [], rails = [], ...facts } = environment ?? {};
  const context = {
    benchmark: measurement.kind === 'sweep' ? measurement.collective : measurement.kind,
    ...facts,
    hosts: hosts.map(({ name, ranks }) => `${name}:${ranks}`).join(' '),
    railNames: rails.join(' '),
  };
  const rows: object[] = 'rows' in measurement ? measurement.rows : [measurement];
  const records = rows.map((row) => {
    const { phases, ...rest } = row as { phases?: object };
    return { ...rest, ...phases };
  });
  const columns = [...new Set([...records, context].flatMap(Object.keys))];
  return stringify(
    records.map((record) => ({ ...context, ...record })),
    { header: true, columns, ...SPREADSHEET_CSV },
  );
}

function toJson(result: Result): string {
  return `${JSON.stringify({ format: FORMAT, version: FORMAT_VERSION, ...result }, null, 2)}\n`;
}

export const RENDERERS = { text: toText, markdown: toMarkdown, csv: toCsv, json: toJson } as const;
export type OutputFormat = keyof typeof RENDERERS;

/** Tables under a title, for the commands whose output is no benchmark result. */
export function renderTables(title: string, tables: Table[], format: 'text' | 'markdown' = 'text'): string {
  return RENDERERS[format]({ kind: 'study', title, passed: true, tables, rows: [] });
}
