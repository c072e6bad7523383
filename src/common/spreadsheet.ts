import type { Options } from 'csv-stringify';

/** A spreadsheet would run text that starts like a formula. Numbers keep their minus sign. */
const asText = (text: string): string => (/^\s*[=+\-@＝＋－＠]|^[\t\r]/.test(text) ? `'${text}` : text);

/** How to write a CSV file in which text stays text, whichever delimiter the spreadsheet expects. */
export const SPREADSHEET_CSV: Options = { cast: { string: asText, boolean: String }, quoted_match: /[;\t\r]/ };
