import { crc32 } from 'node:zlib';
import { type Entry, fromBufferPromise, type ZipFile } from 'yauzl';
import { badFile, readWhole, reasonOf } from '../../files.js';
import { decodeNpy } from './npy.js';
import type { StoredArray } from './stored-array.js';

/** The library checks a member's length, and leaves its CRC-32 to the caller. */
async function unpack(archive: ZipFile, member: Entry, title: string): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let checksum = 0;
  try {
    for await (const piece of await archive.openReadStreamPromise(member)) {
      checksum = crc32(piece, checksum);
      pieces.push(piece);
    }
  } catch (error) {
    throw badFile(title, `is damaged: ${reasonOf(error)}`);
  }
  if (checksum !== member.crc32) throw badFile(title, 'is damaged: its content does not match its CRC-32');
  return Buffer.concat(pieces);
}

async function openArchive(path: string): Promise<{ archive: ZipFile; members: Entry[] }> {
  const bytes = readWhole(path);
  if (bytes.length === 0) throw badFile(path, 'is empty');
  if (bytes.toString('latin1', 0, 2) !== 'PK') throw badFile(path, 'is not a .npz file, which is a zip archive');
  try {
    const archive = await fromBufferPromise(bytes);
    const members: Entry[] = [];
    for await (const member of archive.eachEntry()) members.push(member);
    return { archive, members };
  } catch (error) {
    throw badFile(path, `is truncated or damaged: ${reasonOf(error)}`);
  }
}

/** The arrays that `numpy.savez` or `savez_compressed` wrote, by name. Each is unpacked only when it is asked for. */
export async function openNpz(path: string): Promise<Map<string, () => Promise<StoredArray>>> {
  const { archive, members } = await openArchive(path);
  const arrays = new Map<string, () => Promise<StoredArray>>();
  for (const member of members) {
    const name = /(?:^|\/)([^/.][^/]*)\.npy$/.exec(member.fileName)?.[1];
    if (name === undefined) continue;
    if (arrays.has(name)) throw badFile(path, `holds two arrays named ${name}`);
    const title = `${path}[${name}]`;
    arrays.set(name, async () => decodeNpy(await unpack(archive, member, title), title));
  }
  if (arrays.size === 0) throw badFile(path, 'is a zip archive with no .npy array in it');
  if (arrays.has('indptr')) throw badFile(path, 'holds a sparse matrix: save matrix.toarray() with numpy.savez');
  return arrays;
}
