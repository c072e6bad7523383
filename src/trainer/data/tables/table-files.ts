/** Data sets that are CSV files with a row for each example. */
import { basename } from 'node:path';
import { badFile } from '../../files.js';
import type { SplitFiles } from '../arrays/array-files.js';
import { type ArraySplit, dataFromArrays } from '../arrays/from-arrays.js';
import type { Data } from '../dataset.js';
import { byCodePoints, listed, type Split, splitOf } from '../names.js';
import type { DataOptions } from '../options.js';
import { type Columns, chooseColumns, isLabelName, matchColumns, namesOf } from './columns.js';
import { type Csv, openCsv } from './csv.js';

export const TABLE = /\.(csv|tsv)(\.gz)?$/i;
/** How pandas, R and spreadsheets write a value that is missing. */
const MISSING = /^(|NA|N\/A|n\/a|NaN|nan|NULL|null|#N\/A|\?|-)$/;

interface Rows {
  csv: Csv;
  features: ArraySplit['inputs'][0];
  /** As they are written, row after row. */
  labels: string[];
  lines: number[];
}

export function readRows(csv: Csv, columns: Columns, ifNoNumber = 'mend it, or give --ignore-columns'): Rows {
  const width = columns.features.length;
  const [labels, lines]: [string[], number[]] = [[], []];
  let values = new Float32Array(width);
  let filled = 0;
  let areWhole = true;
  const badCell = (line: number, column: number, cell: string, remedy: string): Error => {
    const fault = MISSING.test(cell)
      ? `has no value${cell && ` ("${cell}")`}`
      : `holds "${cell}", which is not a plain number`;
    return badFile(csv.path, `line ${line}, column "${namesOf(csv)[column]}" ${fault}: ${remedy}`);
  };
  csv.eachRow((cells, line) => {
    if (filled === values.length) {
      const old = values;
      values = new Float32Array(2 * old.length);
      values.set(old);
    }
    for (const column of columns.features) {
      const value = csv.numberOf(cells[column] ?? '');
      if (Number.isNaN(value)) throw badCell(line, column, cells[column] ?? '', ifNoNumber);
      areWhole &&= Number.isInteger(value);
      values[filled++] = value;
    }
    for (const column of columns.labels) {
      const cell = cells[column] ?? '';
      if (MISSING.test(cell)) throw badCell(line, column, cell, 'every row needs a label');
      labels.push(cell.normalize());
    }
    lines.push(line);
  });
  if (lines.length === 0) throw badFile(csv.path, 'has no rows below its header');
  const features = {
    path: csv.path,
    shape: [lines.length, width],
    type: areWhole ? 'i8' : 'f4',
    values: values.slice(0, filled),
  };
  return { csv, features, labels, lines };
}

/** Words are names of classes, and so are numbers such as −1 and 1. */
function classNamesOf({ csv, labels, lines }: Rows, { loss = 'cross-entropy' }: DataOptions): string[] | undefined {
  const names = [...new Set(labels)];
  const numbers = names.map(csv.numberOf);
  if (labels.length > lines.length) return undefined;
  if (!numbers.some(Number.isNaN)) {
    const areSigned = loss === 'cross-entropy' && numbers.every(Number.isInteger) && numbers.some((label) => label < 0);
    return areSigned ? [...new Set(numbers)].sort((a, b) => a - b).map(String) : undefined;
  }
  // Among numbers, a stray word is a slip and not a class.
  const words = labels.filter((label) => Number.isNaN(csv.numberOf(label))).length;
  return words < labels.length / 10 ? undefined : names.sort(byCodePoints);
}

function toArrays({ csv, features, labels, lines }: Rows, classNames: string[] | undefined): ArraySplit {
  const width = labels.length / lines.length;
  const indexOf = new Map(classNames?.map((name, index) => [name, index]));
  const values = Float32Array.from(labels, (label, i) => {
    const number = csv.numberOf(label);
    const value = classNames ? (indexOf.get(label) ?? indexOf.get(String(number))) : number;
    if (value !== undefined && !Number.isNaN(value)) return value;
    const fault = classNames ? 'which no training example has' : 'where the others are numbers';
    throw badFile(csv.path, `line ${lines[Math.floor(i / width)]} has the label "${label}", ${fault}`);
  });
  return {
    inputs: [features],
    labels: { path: csv.path, shape: [lines.length, width], type: classNames ? 'i4' : 'f4', values },
  };
}

/** The table of the first of `splits` that has one. Beside `train.csv`, a `sample_submission.csv` is not a second. */
export function chooseTable({ paths, splitOf: splitOfFile }: SplitFiles, splits: Split[]): string | undefined {
  const split = splits.find((each) => paths.some((path) => splitOfFile(path) === each));
  const all = paths.filter((path) => splitOfFile(path) === split);
  const named = all.filter((path) => splitOf(basename(path)));
  const [first, second] = named.length > 0 ? named : all;
  if (second === undefined) return first;
  throw badFile(first, `could be the ${split} set, and so could ${second}: give the files to --data and --test-data`);
}

export function readTables(
  source: string,
  files: SplitFiles,
  ownTest: SplitFiles | undefined,
  options: DataOptions,
): Data {
  const trainPath = chooseTable(files, ['training']);
  if (!trainPath) throw badFile(source, 'has no table of training examples, such as train.csv');
  if ((options.model?.inputs.length ?? 1) > 1)
    throw badFile(trainPath, 'is one table, but the model has several inputs: give a .npz file');
  const testPath = ownTest
    ? chooseTable(ownTest, ['test', 'validation', 'training'])
    : chooseTable(files, ['test', 'validation']);
  const notes: string[] = [];
  const open = (path: string): Csv => {
    const csv = openCsv(path, (cell) => isLabelName(cell, options));
    if (csv.skipped > 0) notes.push(`skipped ${csv.skipped} line(s) above the header of ${path}`);
    return csv;
  };
  const trainCsv = open(trainPath);
  const columns = chooseColumns(trainCsv, options, notes);
  const testCsv = testPath === undefined ? undefined : open(testPath);
  const testColumns = testCsv && matchColumns(trainCsv, columns, testCsv);
  if (testCsv && !testColumns && ownTest) throw badFile(testCsv.path, `lacks the labels that ${trainPath} has`);
  if (testCsv && !testColumns) notes.push(`${testPath} has no labels, so it is not the test set`);
  notes.unshift(`training on ${trainPath}${testColumns ? `; testing on ${testPath}` : ''}`);
  const unused = files.paths.filter((path) => path !== trainPath && path !== testPath);
  if (unused.length > 0) notes.push(`not used: ${listed(unused)}`);

  const rows = readRows(trainCsv, columns);
  const classNames = classNamesOf(rows, options);
  if (classNames) checkSpellings(trainPath, classNames, options);
  const test = testCsv && testColumns && toArrays(readRows(testCsv, testColumns), classNames);
  const all = namesOf(trainCsv);
  const [features, labels] = [columns.features, columns.labels].map((places) => places.map((place) => all[place]));
  return {
    ...dataFromArrays({ train: toArrays(rows, classNames), test, notes, classNames }, options),
    columns: { features, labels, all, hasHeader: trainCsv.header !== undefined },
  };
}

function checkSpellings(path: string, classNames: string[], { classes }: DataOptions): void {
  if (classes === classNames.length) return;
  if (classes !== undefined)
    throw badFile(path, `has ${classNames.length} classes, not ${classes}: ${listed(classNames)}`);
  const seen = new Map<string, string>();
  for (const name of classNames) {
    const key = name
      .normalize('NFKC')
      .toLowerCase()
      .replace(/\s+/g, ' ')
      .replace(/(?<=\p{L})\.$/u, '');
    if (seen.has(key)) {
      const remedy = `spell them alike, or give --classes ${classNames.length} if they are two classes`;
      throw badFile(path, `has the labels "${seen.get(key)}" and "${name}": ${remedy}`);
    }
    seen.set(key, name);
  }
}
