import { closeSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { badFile, reasonOf } from '../files.js';

/** Runs `work` on a fresh file beside `path`. The name is fixed, so a killed write leaves at most one behind. */
function withPartialFile(path: string, work: (file: number, partial: string) => void): void {
  const partial = `${path}.partial`;
  let file: number | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true });
    rmSync(partial, { force: true });
    file = openSync(partial, 'wx', statSync(path, { throwIfNoEntry: false })?.mode);
    work(file, partial);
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
export function writeAtomically(path: string, pieces: Iterable<Uint8Array>): void {
  withPartialFile(path, (file, partial) => {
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
  withPartialFile(path, () => {
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw badFile(path, 'is a folder, not a file');
  });
}
