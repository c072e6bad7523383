/** Reads text as editors and shells really save it: UTF-8 or UTF-16, with or without a byte-order mark. */
import { readFileSync } from 'node:fs';
import { badFile, reasonOf } from './file-errors.js';

/** Text holds no zero byte, but UTF-16 has one beside every ASCII character, so its place gives the byte order. */
function utf16Order(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const zero = bytes.subarray(0, 64).indexOf(0);
  if (zero < 0 || bytes.length % 2 !== 0) return undefined;
  return zero % 2 === 1 ? 'utf-16le' : 'utf-16be';
}

function decodeCharacters(bytes: Uint8Array): string {
  const order = utf16Order(bytes);
  try {
    return new TextDecoder(order ?? 'utf-8', { fatal: order === undefined }).decode(bytes);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error;
    return new TextDecoder('windows-1252').decode(bytes);
  }
}

/**
 * The text of a file, with no byte-order mark and with `\n` for every line ending.
 * Bytes that are neither UTF-8 nor UTF-16 are read as Windows-1252, which older Windows programs write.
 */
export function decodeText(bytes: Uint8Array): string {
  return decodeCharacters(bytes).replace(/\r\n?/g, '\n');
}

/** Reads a file or a pipe through `decodeText`. A failure is an `ERR_INPUT` that names the path. */
export function readTextFile(path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    throw badFile(path, `cannot be read: ${reasonOf(error)}`);
  }
}
