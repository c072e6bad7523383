import { accessSync, constants, statSync } from 'node:fs';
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

/** One of the shell scripts that ship with the package. */
export function libexec(name: string): string {
  return fileURLToPath(new URL(`../../libexec/${name}`, import.meta.url));
}
