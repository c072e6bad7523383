/** Decides which columns of a table are labels and which are features. */
import { badFile } from '../../files.js';
import { listed } from '../names.js';
import type { DataSettings } from '../options.js';
import type { Csv } from './csv.js';

const LABEL_NAMES = ['label', 'labels', 'target', 'class', 'category'];
/** Names of columns that only number the rows. In a table that is sorted by class, they would give the labels away. */
const ROW_NUMBER = /^(|id|index|unnamed: \d+)$/;

/** Column numbers, from 0. */
export interface Columns {
  features: number[];
  labels: number[];
}

export const plain = (name: string): string => name.normalize().toLowerCase().replace(/\s+/g, ' ').trim();

export const isRowNumber = (name: string): boolean => ROW_NUMBER.test(plain(name));

/** A table without a header has its columns' numbers, from 1, as their names. */
export const namesOf = ({ header, width }: Csv): string[] =>
  header ?? Array.from({ length: width }, (_, i) => `${i + 1}`);

export function isLabelName(cell: string, { labelColumn = [] }: DataSettings): boolean {
  const given = labelColumn.filter((name) => !/^\d+$/.test(name)).map(plain);
  return [...LABEL_NAMES, ...given].includes(plain(cell));
}

export function findColumns(csv: Csv, wanted: readonly string[], flag: string, { byNumber = true } = {}): number[] {
  const names = namesOf(csv).map(plain);
  return wanted.map((name) => {
    const byName = names.indexOf(plain(name));
    if (byName !== names.lastIndexOf(plain(name))) throw badFile(csv.path, `has two columns named "${name}"`);
    const column = byName < 0 && byNumber && /^\d+$/.test(name) ? Number(name) - 1 : byName;
    if (column >= 0 && column < names.length) return column;
    throw badFile(csv.path, `has no column "${name}" for ${flag}; its columns are ${listed(namesOf(csv))}`);
  });
}

function guessLabelColumn(csv: Csv): number {
  const names = namesOf(csv).map(plain);
  const named = [...names.keys()].filter((column) => LABEL_NAMES.includes(names[column]));
  // Between other columns, y is more likely a coordinate.
  const found = named.length > 0 ? named : [0, names.length - 1].filter((column) => names[column] === 'y');
  if (found.length === 1) return found[0];
  const choices = listed(found.length > 0 ? found.map((column) => namesOf(csv)[column]) : namesOf(csv), 20);
  const remedy = csv.header ? `one of ${choices}` : `its number, from 1 to ${csv.width}, as there is no header`;
  throw badFile(csv.path, `does not say which column holds the labels: give --label-column with ${remedy}`);
}

export function chooseColumns(csv: Csv, { labelColumn, ignoreColumns = [] }: DataSettings, notes: string[]): Columns {
  const names = namesOf(csv);
  const labels = labelColumn ? findColumns(csv, labelColumn, '--label-column') : [guessLabelColumn(csv)];
  const taken = new Set([...labels, ...findColumns(csv, ignoreColumns, '--ignore-columns')]);
  const others = [...names.keys()].filter((column) => !taken.has(column));
  const features = others.filter((column) => !isRowNumber(names[column]));
  if (features.length === 0) throw badFile(csv.path, 'has no column of features beside its labels');
  const titles = (columns: number[]): string =>
    listed(columns.map((column) => names[column] || `column ${column + 1}`));
  notes.push(
    `labels from ${csv.header ? '' : 'column '}${titles(labels)}; ${features.length} features: ${titles(features)}`,
  );
  const rowNumbers = others.filter((column) => isRowNumber(names[column]));
  if (rowNumbers.length > 0) notes.push(`left out, as it seems to number the rows: ${titles(rowNumbers)}`);
  return { features, labels };
}

/** The same columns in a test table, which may have them in another order. Undefined if it has no labels. */
export function matchColumns(train: Csv, { features, labels }: Columns, test: Csv): Columns | undefined {
  const [here, there] = [train, test].map((csv) => namesOf(csv).map(plain));
  if (here.join() === there.join()) return { features, labels };
  if (!train.header || !test.header) {
    if (test.width === train.width) return { features, labels };
    throw badFile(test.path, `has ${test.width} columns, but ${train.path} has ${train.width}`);
  }
  const places = new Map(there.map((name, column) => [name, column]));
  if (!labels.some((column) => places.has(here[column]))) return undefined;
  if (places.size < there.length)
    throw badFile(test.path, `has two columns of one name, and other columns than ${train.path}`);
  const find = (column: number): number => {
    const place = places.get(here[column]);
    if (place === undefined)
      throw badFile(test.path, `has no column "${namesOf(train)[column]}", which ${train.path} has`);
    return place;
  };
  return { features: features.map(find), labels: labels.map(find) };
}
