/** Predictions as a table. */
import { stringify } from 'csv-stringify/sync';
import type { FileKind } from '../../common/output-file.js';
import { SPREADSHEET_CSV } from '../../common/spreadsheet.js';
import type { Prediction, PredictResult } from './predict.js';

export const PREDICTIONS_KIND: FileKind = {
  name: 'a table of predictions',
  recognises: (start) => /^\ufeff?example,/.test(start.toString('utf8', 0, 16)),
};

type Cell = [column: string, value: string | number];

function cellsOf(prediction: Prediction, valueNames: readonly string[] | undefined): Cell[] {
  const { file, id } = prediction;
  const name: Cell[] = file !== undefined ? [['file', file]] : id !== undefined ? [['id', id]] : [];
  if ('class' in prediction) return [...name, ['class', prediction.class], ['probability', prediction.probability]];
  if ('classes' in prediction) {
    return [...name, ['classes', prediction.classes.join('|')], ['probabilities', prediction.probabilities.join('|')]];
  }
  const { values } = prediction;
  return [
    ...name,
    ...values.map((value, i): Cell => [valueNames?.[i] ?? (values.length > 1 ? `value ${i + 1}` : 'value'), value]),
  ];
}

/** The first column counts the examples from 1. */
export function predictionsAsCsv({ predictions, valueNames }: PredictResult): string {
  const rows = predictions.map((prediction, i): Cell[] => [['example', i + 1], ...cellsOf(prediction, valueNames)]);
  return stringify(
    [rows[0].map(([column]) => column), ...rows.map((row) => row.map(([, value]) => value))],
    SPREADSHEET_CSV,
  );
}
