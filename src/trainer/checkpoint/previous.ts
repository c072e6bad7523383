/** Keeps the file of an earlier run, where a new run is about to write its own. */
import { constants, copyFileSync, linkSync, lstatSync, realpathSync } from 'node:fs';
import { extname } from 'node:path';
import { badFile, reasonOf } from '../files.js';

/** `run.previous-1.safetensors` for `run.safetensors`, or the next number that is free. */
export function unusedName(path: string): string {
  const ending = extname(path);
  for (let number = 1; ; number++) {
    const name = `${path.slice(0, path.length - ending.length)}.previous-${number}${ending}`;
    if (!lstatSync(name, { throwIfNoEntry: false })) return name;
  }
}

/** Makes a hard link and not a rename, so that `path` holds a whole file at every moment. */
export function keepAs(path: string, name: string): void {
  try {
    try {
      linkSync(realpathSync(path), name);
    } catch {
      copyFileSync(path, name, constants.COPYFILE_EXCL);
    }
  } catch (error) {
    throw badFile(path, `holds another run, and cannot be kept as ${name}: ${reasonOf(error)}`);
  }
}
