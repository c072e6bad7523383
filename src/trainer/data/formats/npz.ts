import { type UnzipFileFilter, type Unzipped, unzipSync } from 'fflate';
import { bytesOf } from '../../arrays.js';
import { badFile, readWhole, reasonOf } from '../../files.js';
import { decodeNpy } from './npy.js';
import type { StoredArray } from './stored-array.js';

/** The arrays that `numpy.savez` or `savez_compressed` wrote, by name. Each is unpacked only when it is asked for. */
export function openNpz(path: string): Map<string, () => StoredArray> {
  const bytes = readWhole(path);
  if (bytes.length === 0) throw badFile(path, 'is empty');
  if (bytes.toString('latin1', 0, 2) !== 'PK') throw badFile(path, 'is not a .npz file, which is a zip archive');
  const unzip = (filter: UnzipFileFilter): Unzipped => {
    try {
      return unzipSync(bytes, { filter });
    } catch (error) {
      throw badFile(path, `is truncated or damaged: ${reasonOf(error)}`);
    }
  };
  const arrays = new Map<string, () => StoredArray>();
  unzip(({ name: member }) => {
    const name = /(?:^|\/)([^/.][^/]*)\.npy$/.exec(member)?.[1];
    const read = (): StoredArray =>
      decodeNpy(bytesOf(unzip((each) => each.name === member)[member]), `${path}[${name}]`);
    if (name !== undefined && arrays.has(name)) throw badFile(path, `holds two arrays named ${name}`);
    if (name !== undefined) arrays.set(name, read);
    return false;
  });
  if (arrays.size === 0) throw badFile(path, 'is a zip archive with no .npy array in it');
  if (arrays.has('indptr')) throw badFile(path, 'holds a sparse matrix: save matrix.toarray() with numpy.savez');
  return arrays;
}
