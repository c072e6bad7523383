/** Every command checks its outputs here before any work, and writes them here afterwards. */
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { badFile, reasonOf } from './file-errors.js';

/** A format, so that an output replaces only a file of its own kind. */
export interface FileKind {
  /** With its article, as in `an ONNX model`. */
  name: string;
  /** Gets the first mebibyte of a file that is not empty. */
  recognises(start: Buffer): boolean;
}

export interface WriteOptions {
  /** Whether several processes may write this path at once. Each then needs a temporary file of its own. */
  concurrent?: boolean;
  /** Whether the path may be a device or a pipe, such as /dev/stdout, which is then written directly. */
  allowStream?: boolean;
}

export interface OutputOptions extends WriteOptions {
  /** The command's inputs and its other outputs, by what they are, as in `{ 'the model': path }`. */
  inputs?: Readonly<Record<string, string | readonly string[] | undefined>>;
  kind?: FileKind;
}

const RECOGNISED_BYTES = 1 << 20;

/** Where a path leads once links are followed, whether or not its last parts exist yet. */
function followLinks(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(followLinks(dirname(path)), basename(path));
  }
}

/** Equal for all names of one file: relative paths, symbolic links, hard links and second mounts. */
function identityOf(path: string): string {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return followLinks(path);
  }
}

/** Whether two paths name one file, or will once it is written. */
export function isSameFile(first: string, second: string): boolean {
  return identityOf(first) === identityOf(second);
}

/** Makes a folder and its parents. Node's own `recursive` option never returns for a path under /proc. */
export function makeFolder(path: string, mode?: number): void {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return;
  if (dirname(path) !== path) makeFolder(dirname(path), mode);
  try {
    mkdirSync(path, { mode });
  } catch (error) {
    // Another process may have made it meanwhile.
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw error;
  }
}

/** Runs `work`, and turns an error of the system into one line that names `path`. */
function explained(path: string, work: () => void): void {
  if (path === '') throw new TypeError('the path of an output is empty');
  try {
    work();
  } catch (error) {
    const { syscall, code } = error as NodeJS.ErrnoException;
    if (syscall === undefined) throw error;
    const isBlocked = syscall === 'mkdir' && code === 'EEXIST';
    throw badFile(path, `cannot be written: ${isBlocked ? 'not a directory' : reasonOf(error)}`);
  }
}

/** Whether `path` is a device or a pipe, which a rename would remove and not write to. */
function isStream(path: string, { allowStream }: WriteOptions): boolean {
  const old = statSync(path, { throwIfNoEntry: false });
  if (old?.isDirectory() || path.endsWith('/')) throw badFile(path, 'is a folder, not a file');
  if (old && !old.isFile() && !allowStream) throw badFile(path, 'is not a regular file');
  return old !== undefined && !old.isFile();
}

/** Runs `work` on a fresh temporary file, which has the permissions of the file that it is to replace. */
function withPartialFile(
  path: string,
  { concurrent }: WriteOptions,
  work: (file: number, partial: string, target: string) => void,
): void {
  makeFolder(dirname(path));
  const target = followLinks(path);
  // A fixed name means that writes which are killed leave at most one file behind.
  const partial = concurrent ? join(dirname(target), `.${randomUUID()}.partial`) : `${target}.partial`;
  rmSync(partial, { force: true });
  const file = openSync(partial, 'wx', statSync(target, { throwIfNoEntry: false })?.mode);
  try {
    work(file, partial, target);
  } finally {
    closeSync(file);
    rmSync(partial, { force: true });
  }
}

function usingFile<T>(path: string, work: (file: number) => T): T {
  const file = openSync(path, 'r');
  try {
    return work(file);
  } finally {
    closeSync(file);
  }
}

function checkKind(path: string, kind: FileKind): void {
  const start = Buffer.alloc(RECOGNISED_BYTES);
  const length = usingFile(path, (file) => readSync(file, start));
  if (length === 0 || kind.recognises(start.subarray(0, length))) return;
  throw badFile(path, `is not ${kind.name}, and would be overwritten by one`);
}

/**
 * Throws one line now, and not after hours of work, if `path` cannot be written, is one of the `inputs` under any
 * name, or holds a file of another `kind`. It makes the folder, and changes no file.
 */
export function checkOutput(path: string, options: OutputOptions = {}): void {
  explained(path, () => {
    if (isStream(path, options)) return;
    makeFolder(dirname(path));
    const replaced = [path, `${followLinks(path)}.partial`].map(identityOf);
    for (const [role, paths = []] of Object.entries(options.inputs ?? {})) {
      const input = [paths].flat().find((each) => replaced.includes(identityOf(each)));
      if (input === undefined) continue;
      throw badFile(path, `would overwrite ${role}${input === path ? '' : `, ${input}`}; choose another name`);
    }
    if (options.kind && existsSync(path)) checkKind(path, options.kind);
    withPartialFile(path, options, () => {});
  });
}

/** Makes a folder for outputs, and throws one line unless files can be written in it. */
export function checkOutputFolder(path: string): void {
  explained(path, () => withPartialFile(join(path, 'probe'), { concurrent: true }, () => {}));
}

/**
 * Whenever the process or the machine dies, `path` holds either all of its old content or all of the new.
 * A symbolic link stays, and the file that it points to is replaced.
 */
export function writeOutput(
  path: string,
  content: string | Uint8Array | Iterable<Uint8Array>,
  options: WriteOptions = {},
): void {
  const pieces = typeof content === 'string' || content instanceof Uint8Array ? [Buffer.from(content)] : content;
  explained(path, () => {
    if (isStream(path, options)) return writeFileSync(path, Buffer.concat([...pieces]));
    withPartialFile(path, options, (file, partial, target) => {
      for (const piece of pieces) writeFileSync(file, piece);
      fsyncSync(file);
      renameSync(partial, target);
      usingFile(dirname(target), fsyncSync);
    });
  });
}
