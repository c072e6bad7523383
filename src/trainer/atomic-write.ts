import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { badFile, reasonOf } from './files.js';

/** The name is fixed, so killed writes leave at most one behind. */
const partialOf = (path: string): string => `${path}.partial`;

/** Runs `work` on the fresh file `partial`, which is to take the place and the permissions of `path`. */
function withPartialFile(path: string, partial: string, work: (file: number) => void): void {
  let file: number | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true });
    const old = statSync(path, { throwIfNoEntry: false });
    if (old?.isDirectory()) throw badFile(path, 'is a folder, not a file');
    // A rename would remove a device or a pipe, not write to it.
    if (old && !old.isFile()) throw badFile(path, 'is not a regular file');
    rmSync(partial, { force: true });
    file = openSync(partial, 'wx', old?.mode);
    work(file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
    throw badFile(path, `cannot be written: ${reasonOf(error)}`);
  } finally {
    if (file !== undefined) {
      closeSync(file);
      rmSync(partial, { force: true });
    }
  }
}

/** Whenever the process or the machine dies, `path` holds either all of its old content or all of the new. */
export function writeAtomically(path: string, pieces: Iterable<Uint8Array>, partial: string = partialOf(path)): void {
  withPartialFile(path, partial, (file) => {
    for (const piece of pieces) writeFileSync(file, piece);
    fsyncSync(file);
    renameSync(partial, path);
    const folder = openSync(dirname(path), 'r');
    try {
      fsyncSync(folder);
    } finally {
      closeSync(folder);
    }
  });
}

/** Fails now, rather than after hours of training, if `path` cannot be written. */
export function checkWritable(path: string): void {
  withPartialFile(path, partialOf(path), () => {});
}
