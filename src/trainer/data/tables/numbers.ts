/** Reads the numbers of one table, with a decimal point or comma, and with or without marks between the thousands. */

const WITH_POINT = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const WITH_COMMA = /^[+-]?(\d+,?\d*|,\d+)(e[+-]?\d+)?$/i;
/** As in `1,234` and `1.234`, each of which is a thousand in one country and about one in the next. */
const AMBIGUOUS = /^[+-]?[1-9]\d{0,2}([.,])\d{3}$/;
/** As in `52,000.5`, `1.234.567`, `52 000,5`, the Swiss `52'000.5` and the Indian `1,23,456`. */
const GROUPED = /^([+-]?[1-9]\d{0,2}([.,'’\s])(?:(?:\d{3}\2)*|(?<=,)(?:\d\d,)+)\d{3})(?:(?!\2)([.,])(\d+))?$/;
const WORDS = new Map([
  ['true', 1],
  ['false', 0],
]);

export const isAmbiguous = (cell: string): boolean => AMBIGUOUS.test(cell);

/** Returns a reader that gives NaN for a cell that is no number, or could be two. `sample` holds the first cells. */
export function numberReader(sample: readonly string[]): (cell: string) => number {
  // Only a cell with both marks settles which of them parts the thousands: `10.200.100.150` may be an address.
  const bothMarks = sample.map((cell) => GROUPED.exec(cell)).filter((match) => match?.[3]);
  const marks = new Set(bothMarks.map((match) => match?.[2]));
  const decimalComma =
    bothMarks.some((match) => match?.[3] === ',') ||
    sample.some((cell) => cell.includes(',') && WITH_COMMA.test(cell) && !isAmbiguous(cell));
  const decimalPoint = !decimalComma || bothMarks.length > 0;
  /** What a lone point or comma before three digits has meant so far. A later cell must not contradict it. */
  const meanings = new Map<string, 'decimals' | 'thousands'>();
  const mayMean = (mark: string, meaning: 'decimals' | 'thousands'): boolean => {
    if (!meanings.has(mark)) meanings.set(mark, meaning);
    return meanings.get(mark) === meaning;
  };

  const readAmbiguous = (text: string, mark: string): number => {
    const isDecimal = decimalComma === (mark === ',');
    if (isDecimal) return !marks.has(mark) && mayMean(mark, 'decimals') ? Number(text.replace(',', '.')) : Number.NaN;
    return marks.has(mark) ? Number(text.replace(mark, '')) : Number.NaN;
  };

  return (cell) => {
    const text = cell.replace('\u2212', '-');
    const mark = AMBIGUOUS.exec(text)?.[1];
    if (mark) return readAmbiguous(text, mark);
    if (decimalPoint && WITH_POINT.test(text)) return Number(text);
    if (decimalComma && WITH_COMMA.test(text)) return Number(text.replace(',', '.'));
    const [, whole, between, , fraction = '0'] = GROUPED.exec(text) ?? [];
    if (whole && mayMean(between, 'thousands')) return Number(`${whole.replaceAll(between, '')}.${fraction}`);
    return WORDS.get(text.toLowerCase()) ?? Number.NaN;
  };
}
