/** Reads the rows of a CSV file as spreadsheets, pandas and people write them. */
import { type Options, parse } from 'csv-parse/sync';
import { decodeText } from '../../../common/text-file.js';
import { badFile, reasonOf } from '../../files.js';
import { readUnzipped } from '../formats/stored-array.js';
import { isAmbiguous, numberReader } from './numbers.js';

export interface Csv {
  path: string;
  /** Undefined if the first row holds data. */
  header: string[] | undefined;
  width: number;
  /** Lines of titles or comments above the header. */
  skipped: number;
  /** NaN for a cell that is no number, or could be two different ones. */
  numberOf(cell: string): number;
  /** Visits the rows below the header. A row may lack its last cells, if they are empty. */
  eachRow(visit: (cells: string[], line: number) => void): void;
}

/** The comma is tried late, as a file with another delimiter may have a comma in every number. */
const DELIMITERS = ['\t', ';', '|', ',', ' '];
const SAMPLE_ROWS = 100;

const withoutEmptyEnd = (cells: string[]): string[] => cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1);

const parserOptions = (delimiter: string): Options => ({
  delimiter,
  record_delimiter: '\n',
  trim: true,
  relax_column_count: true,
  relax_quotes: true,
  skip_empty_lines: true,
  skip_records_with_empty_values: true,
});

/** The first rows, if `delimiter` cuts them, with their commonest width and the share of them that has it. */
function sample(
  text: string,
  delimiter: string,
): { delimiter: string; rows: string[][]; width: number; share: number } {
  const rows: string[][] = [];
  const collect = (cells: string[]): string[] => {
    rows.push(withoutEmptyEnd(cells));
    return cells;
  };
  try {
    parse(text, { ...parserOptions(delimiter), to: SAMPLE_ROWS, on_record: collect });
  } catch {
    // With the wrong delimiter, quotes stand in odd places. With the right one, `eachRow` reports the fault.
  }
  const counts = new Map<number, number>();
  for (const { length } of rows) counts.set(length, (counts.get(length) ?? 0) + 1);
  const [width, count] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
  return { delimiter, rows, width, share: width > 1 ? count / rows.length : 0 };
}

function readText(path: string): string {
  const bytes = readUnzipped(path);
  if (bytes.toString('latin1', 0, 4) === 'PK\x03\x04') {
    throw badFile(path, 'is a spreadsheet or a zip archive, not a CSV file: save the sheet as CSV, or unpack it');
  }
  try {
    // Excel reads a first line such as `sep=;`. It is blanked, so that lines keep their numbers.
    // numpy.savetxt writes its header as a comment.
    return decodeText(bytes).replace(/^("?sep=."?(?=\n)|# (?=\w))/, '');
  } catch (error) {
    throw badFile(path, `is too large for a CSV file (${reasonOf(error)}): save it with numpy.savez`);
  }
}

/** `isColumnName` tells a header whose other cells are numbers, as pandas writes for unnamed columns. */
export function openCsv(path: string, isColumnName: (cell: string) => boolean, { mayHaveOneColumn = false } = {}): Csv {
  const text = readText(path);
  const samples = DELIMITERS.map((delimiter) => sample(text, delimiter));
  const likeliest = samples.find(({ share }) => share > 0.5) ?? samples.reduce((a, b) => (b.share > a.share ? b : a));
  // Below a header of one word, a comma is a decimal mark.
  const [byTabs] = samples;
  const isOneColumn =
    mayHaveOneColumn && byTabs.width === 1 && (likeliest.share === 0 || isColumnName(byTabs.rows[0][0]));
  const found = isOneColumn ? byTabs : likeliest;
  const { delimiter, rows } = found;
  if (found.share === 0 && !isOneColumn)
    throw badFile(path, 'is not a table with a column of labels and at least one of features');

  const numberOf = numberReader(rows.flat());
  const isNumber = (cell: string): boolean => isAmbiguous(cell) || !Number.isNaN(numberOf(cell));
  const isFull = (row: string[]): boolean =>
    row.filter(Boolean).length >= Math.max(2, found.width - 1) && row.length >= found.width;
  const first = Math.max(0, rows.findIndex(isFull));
  const [top, next = []] = rows.slice(first);
  const hasHeader =
    top.some((cell, i) => isColumnName(cell) || (cell !== '' && !isNumber(cell) && isNumber(next[i] ?? ''))) ||
    (top.length > 3 && top.every((cell, i) => cell === String(i)));
  const above = hasHeader ? first + 1 : 0;
  const width = hasHeader ? top.length : found.width;
  return {
    path,
    header: hasHeader ? top : undefined,
    width,
    skipped: hasHeader ? first : 0,
    numberOf,
    eachRow(visit) {
      const onRecord = (cells: string[], { records, lines }: { records: number; lines: number }): null => {
        if (records <= above) return null;
        if (cells.length > width && withoutEmptyEnd(cells).length > width) {
          throw badFile(path, `line ${lines} has ${cells.length} cells, but the table has ${width} columns`);
        }
        visit(cells, lines);
        return null;
      };
      try {
        parse(text, { ...parserOptions(delimiter), on_record: onRecord });
      } catch (error) {
        throw (error as { code?: string }).code === 'ERR_INPUT' ? error : badFile(path, reasonOf(error));
      }
    },
  };
}
