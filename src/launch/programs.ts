import { accessSync, constants, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Variables by name; `undefined` means unset. */
export type Environment = Record<string, string | undefined>;

/** The absolute path that a shell would run for `name`, if there is one. */
export function findProgram(name: string, path: string = process.env.PATH ?? '', cwd = '.'): string | undefined {
  const folders = name.includes('/') ? ['.'] : path.split(delimiter);
  return folders.map((folder) => resolve(cwd, folder, name)).find(isExecutable);
}

function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

/** A file of this package, by its path from the package's root. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

/** The folder from which Python imports `sealring`. */
export const PYTHON_FOLDER: string = packageFile('python');

/** One of the scripts that ship with the package. */
export function libexec(name: string): string {
  return packageFile(`libexec/${name}`);
}

/**
 * The user's temporary folder, or /tmp if its path has a space or a colon. MPI and the PATH would split the path there.
 */
export function plainTemporaryFolder(): string {
  const folder = resolve(tmpdir());
  return /^[\w/.+-]+$/.test(folder) ? folder : '/tmp';
}
