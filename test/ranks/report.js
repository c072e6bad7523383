import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** This process's rank, known even when `init()` fails. */
export const rank = Number(process.env.SEALRING_RANK ?? process.env.OMPI_COMM_WORLD_RANK ?? process.env.PMI_RANK ?? 0);

function plain(_key, value) {
  if (typeof value === 'bigint') return String(value);
  if (ArrayBuffer.isView(value)) return Array.from(value);
  if (value instanceof Error) return { name: value.name, code: value.code, message: value.message };
  return value;
}

/**
 * Hands a value to the test, as `reports[rank]`; a later call replaces an earlier one.
 * Typed arrays arrive as arrays, bigints as strings, and errors as `{ name, code, message }`.
 */
export function report(value) {
  const json = JSON.stringify(value, plain);
  const folder = process.env.SEALRING_TEST_REPORTS;
  if (!folder) return console.log(json);
  writeFileSync(join(folder, `${rank}.partial`), json);
  renameSync(join(folder, `${rank}.partial`), join(folder, `${rank}.json`));
}
