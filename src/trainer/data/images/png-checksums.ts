import { readFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { badFile } from '../../files.js';

const SIGNATURE_BYTES = 8;

/**
 * Checks the CRC-32 of each chunk of a PNG file. The decoder stops at the last row that a crop needs, and so may never
 * reach the checksum of the pixels that it has used.
 */
export async function checkPngChunks(path: string): Promise<void> {
  const bytes = await readFile(path);
  // A chunk is its length, its type, its data, and the checksum of type and data.
  for (let start = SIGNATURE_BYTES; start + 8 <= bytes.length; ) {
    const type = bytes.toString('latin1', start + 4, start + 8);
    const end = start + 8 + bytes.readUInt32BE(start);
    if (type === 'IEND') return;
    // A small first letter marks a chunk that decoders may drop. Editors often leave a stale checksum on those.
    const isIntact = () => end + 4 <= bytes.length && crc32(bytes.subarray(start + 4, end)) === bytes.readUInt32BE(end);
    if (!/^[a-z]/.test(type) && !isIntact())
      throw badFile(path, `is damaged: a chunk ${type} does not match its CRC-32`);
    start = end + 4;
  }
}
