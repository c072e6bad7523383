import { extname } from 'node:path';
import { SealringError } from '../../backend/index.js';
import { checkOutput, type FileKind } from '../../common/output-file.js';
import { decodeText, readTextFile } from '../../common/text-file.js';
import { FORMAT, FORMAT_VERSION } from './format.js';
import type { OutputFormat } from './render.js';
import { type Result, resultSchema } from './schema.js';

const FORMAT_OF_EXTENSION: Record<string, OutputFormat> = { '.json': 'json', '.csv': 'csv', '.md': 'markdown' };

/** The format that a file's extension asks for. */
export function formatOfFile(path: string): OutputFormat {
  const format = FORMAT_OF_EXTENSION[extname(path).toLowerCase()];
  if (!format) throw new RangeError(`cannot tell the format of ${path}: end its name in .json, .csv or .md`);
  return format;
}

/**
 * A kind of JSON file, recognised by `field`. A mistyped path then cannot overwrite package.json, or replace a result
 * by a profile.
 */
export function jsonKind(name: string, field: RegExp): FileKind {
  return { name, recognises: (start) => field.test(decodeText(start)) };
}

const RESULT = jsonKind('a benchmark result', /"(sealring-results|imagesPerSecond)"/);

/** Refuses a path that a result cannot be written to, before anything is measured. */
export function checkResultOutput(path: string, inputs?: Record<string, string | undefined>): void {
  // Every rank of a job checks, so that a mistake ends all of them with one message.
  checkOutput(path, { inputs, concurrent: true, kind: formatOfFile(path) === 'json' ? RESULT : undefined });
}

/** `source` names the text in errors. */
export function parseResult(text: string, source: string): Result {
  const notResult = `${source} is not the JSON output of \`sealring bench\``;
  let document: Record<string, unknown> | null;
  try {
    document = JSON.parse(text);
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `${notResult}: ${(cause as Error).message.replace(/\s+/g, ' ')}`, { cause });
  }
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

/** Reads a result file, however an editor or a shell has saved it. */
export function readResult(path: string): Result {
  return parseResult(readTextFile(path), path);
}
