import { randomUUID } from 'node:crypto';
import { accessSync, constants, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { FORMAT, FORMAT_VERSION } from './format.js';
import type { OutputFormat } from './render.js';
import { type Result, resultSchema } from './schema.js';

const FORMAT_OF_EXTENSION: Record<string, OutputFormat> = { '.json': 'json', '.csv': 'csv', '.md': 'markdown' };

export function formatOfFile(path: string): OutputFormat {
  const format = FORMAT_OF_EXTENSION[extname(path).toLowerCase()];
  if (!format) throw new RangeError(`cannot tell the format of ${path}: end its name in .json, .csv or .md`);
  return format;
}

function explained<T>(problem: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `${problem}: ${(cause as Error).message}`, { cause });
  }
}

/** Makes the file's directory, and fails now rather than after a long measurement. */
export function prepareOutput(path: string): void {
  explained(`cannot write ${path}`, () => {
    mkdirSync(dirname(path), { recursive: true });
    accessSync(dirname(path), constants.W_OK);
    if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) throw new Error('it is not a regular file');
  });
}

/** Replaces the file in one step, so that a failure leaves the old one. */
export function writeOutput(path: string, text: string): void {
  prepareOutput(path);
  const partial = join(dirname(path), `.${randomUUID()}.partial`);
  try {
    explained(`cannot write ${path}`, () => {
      writeFileSync(partial, text);
      renameSync(partial, path);
    });
  } finally {
    rmSync(partial, { force: true });
  }
}

/** PowerShell's `>` writes UTF-16, and some editors add a byte-order mark. */
function decode(bytes: Buffer): string {
  const littleEndian = bytes[0] === 0xff || (bytes[0] !== 0 && bytes[1] === 0);
  const bigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const encoding = littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

/** `source` names the text in errors. */
export function parseResult(text: string, source: string): Result {
  const notResult = `${source} is not the JSON output of \`sealring bench\``;
  const document: Record<string, unknown> | null = explained(notResult, () => JSON.parse(text));
  // `bench train` once printed its figures without the envelope, and those files must still open.
  const bareTraining = document?.format === undefined && document?.imagesPerSecond !== undefined;
  if (!bareTraining && document?.format !== FORMAT) throw new SealringError('ERR_INPUT', notResult);
  if (!bareTraining && document?.version !== FORMAT_VERSION) {
    const found = JSON.stringify(document?.version);
    throw new SealringError(
      'ERR_INPUT',
      `${source} has format version ${found}; this Sealring reads ${FORMAT_VERSION}`,
    );
  }
  const parsed = resultSchema.safeParse(bareTraining ? { ...document, kind: 'train' } : document);
  if (parsed.success) return parsed.data;
  const [{ path, message }] = parsed.error.issues;
  throw new SealringError('ERR_INPUT', `${source}: ${path.join('.')}: ${message}`);
}

export function readResult(path: string): Result {
  return parseResult(
    explained(`cannot read ${path}`, () => decode(readFileSync(path))),
    path,
  );
}
