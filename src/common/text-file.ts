/** Reads text as editors and shells really save it: UTF-8 or UTF-16, with or without a byte-order mark. */
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import encodings from 'encoding-japanese';
import iconv from 'iconv-lite';
import { badFile, reasonOf } from './file-errors.js';

/** UTF-16 shows in the first characters. A zero byte further on is damage in text of another encoding. */
const TELLING_BYTES = 64;

/** The library judges by the first zero byte alone, and misses one beside an accented letter. So it is shown each. */
function isUtf16(bytes: Uint8Array): boolean {
  const head = bytes.subarray(0, TELLING_BYTES);
  return head.some((byte, at) => (at === 0 || byte === 0) && encodings.detect(head.subarray(at), 'UTF16'));
}

/**
 * The text of a file, with no byte-order mark and with `\n` for every line ending.
 * Bytes that are neither UTF-8 nor UTF-16 are read as Windows-1252, which older Windows programs write.
 * Statistical detectors are no use here: they misjudge files as short as a list of two hosts.
 */
export function decodeText(bytes: Uint8Array): string {
  const encoding = isUtf16(bytes) ? 'utf16' : isUtf8(bytes) ? 'utf8' : 'cp1252';
  return iconv.decode(bytes, encoding).replace(/\r\n?/g, '\n');
}

/** Reads a file or a pipe through `decodeText`. A failure is an `ERR_INPUT` that names the path. */
export function readTextFile(path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    throw badFile(path, `cannot be read: ${reasonOf(error)}`);
  }
}
