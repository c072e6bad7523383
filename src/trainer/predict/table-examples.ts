/** Reads the features of a table that need not have labels. */
import type { TableColumns } from '../data/dataset.js';
import type { StoredArray } from '../data/formats/stored-array.js';
import { listed } from '../data/names.js';
import { findColumns, isLabelName, isRowNumber, namesOf, plain } from '../data/tables/columns.js';
import { type Csv, openCsv } from '../data/tables/csv.js';
import { readRows } from '../data/tables/table-files.js';
import { badFile } from '../files.js';
import { range } from '../onnx/graph.js';

/** By name where both tables have a header. Otherwise the table has the features alone, or all the columns of training. */
function trainedColumns(csv: Csv, { features, all, hasHeader }: TableColumns, notes: string[]): number[] {
  if (csv.header && hasHeader && csv.header.map(plain).join() !== all.map(plain).join()) {
    return findColumns(csv, features, 'the model', { byNumber: false });
  }
  if (!csv.header !== !hasHeader)
    notes.push(`the columns of ${csv.path} are taken in the order of training: ${listed(features)}`);
  if (csv.width === features.length) return range(csv.width);
  if (csv.width !== all.length) {
    throw badFile(
      csv.path,
      `has ${csv.width} columns, but the model takes ${features.length}, of the ${all.length} that it was trained with`,
    );
  }
  // Two features may have one name, and then each is the next column of that name.
  let last = -1;
  return features.map((name) => {
    last = all.indexOf(name, last + 1);
    return last;
  });
}

/** For a model that records no columns: all but those that `train` would take for labels or row numbers. */
function guessedColumns(csv: Csv, ignoreColumns: readonly string[], notes: string[]): number[] {
  const names = namesOf(csv);
  const ignored = findColumns(csv, ignoreColumns, '--ignore-columns');
  const features = range(csv.width).filter(
    (i) => !ignored.includes(i) && !isLabelName(names[i], {}) && !isRowNumber(names[i]),
  );
  if (features.length === 0) throw badFile(csv.path, 'has no column of features');
  notes.push(`${features.length} features, in the table's order: ${listed(features.map((i) => names[i]))}`);
  return features;
}

/** `ids` are the cells of a column named `id`, if there is one. */
export function readTableExamples(
  path: string,
  trained: TableColumns | undefined,
  ignoreColumns: readonly string[],
  notes: string[],
): { features: StoredArray; ids?: string[] } {
  const known = new Set(trained?.hasHeader ? trained.all.filter((name) => /\p{L}/u.test(name)).map(plain) : []);
  const isColumnName = (cell: string): boolean => known.has(plain(cell)) || isLabelName(cell, {});
  const csv = openCsv(path, isColumnName, { mayHaveOneColumn: (trained?.features.length ?? 1) === 1 });
  if (csv.skipped > 0) notes.push(`skipped ${csv.skipped} line(s) above the header of ${path}`);
  const columns = trained ? trainedColumns(csv, trained, notes) : guessedColumns(csv, ignoreColumns, notes);
  const { features } = readRows(csv, { features: columns, labels: [] }, 'mend it');
  const idColumn = namesOf(csv).map(plain).indexOf('id');
  if (idColumn < 0) return { features };
  const ids: string[] = [];
  csv.eachRow((cells) => ids.push(cells[idColumn] ?? ''));
  return { features, ids };
}
