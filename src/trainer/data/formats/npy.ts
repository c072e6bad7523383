import { badFile } from '../../files.js';
import { decodeElements, readUnzipped, type StoredArray, transpose } from './stored-array.js';

const MAGIC = '\x93NUMPY';

/** Reads what `numpy.save` writes: versions 1 to 3, any real type, either byte order, C or Fortran order. */
export function readNpy(path: string): StoredArray {
  return decodeNpy(readUnzipped(path), path);
}

export function decodeNpy(bytes: Buffer, path: string): StoredArray {
  const start = bytes.toString('latin1', 0, MAGIC.length);
  if (start.startsWith('PK')) throw badFile(path, 'is a zip archive, as numpy.savez writes: name it .npz');
  if (!MAGIC.startsWith(start)) throw badFile(path, 'is not a .npy file: its magic number is wrong');
  if (bytes.length < 12) throw badFile(path, 'is truncated inside its .npy header');
  const version = bytes[6];
  if (version < 1 || version > 3) throw badFile(path, `has .npy version ${version}; 1 to 3 can be read`);
  const lengthBytes = version === 1 ? 2 : 4;
  const headerEnd = 8 + lengthBytes + bytes.readUIntLE(8, lengthBytes);
  if (bytes.length < headerEnd) throw badFile(path, 'is truncated inside its .npy header');

  const header = bytes.toString('utf8', 8 + lengthBytes, headerEnd).replaceAll('"', "'");
  const descr = /'descr'\s*:\s*'([<>|=]?)([^']+)'/.exec(header);
  const order = /'fortran_order'\s*:\s*(True|False)/.exec(header);
  const lengths = /'shape'\s*:\s*\(([\d\s,L]*)\)/.exec(header);
  if (!order || !lengths) throw badFile(path, 'its .npy header is damaged');
  if (!descr) throw badFile(path, 'holds records with named fields, not plain numbers');
  const shape = (lengths[1].match(/\d+/g) ?? []).map(Number);
  if (shape.length === 0) throw badFile(path, 'holds a single value, not an array');

  const fortran = order[1] === 'True';
  const array = decodeElements(path, bytes.subarray(headerEnd), {
    shape: fortran ? shape.toReversed() : shape,
    type: descr[2],
    littleEndian: descr[1] !== '>',
  });
  return fortran ? transpose(array, [...shape.keys()].reverse()) : array;
}
