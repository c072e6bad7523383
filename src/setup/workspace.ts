import { accessSync, constants, existsSync, mkdirSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SealringError } from '../common/errors.js';

export const PACKAGE_ROOT: string = fileURLToPath(new URL('../..', import.meta.url));

export type Log = (line: string) => void;

/** Set-up talks on standard error, which leaves standard output to the program. */
export const logToStderr: Log = (line) => console.error(`sealring: ${line}`);

/** Where built things live: in the package, or in the user's cache when the package is read-only. */
function workspaces(): string[] {
  return [join(PACKAGE_ROOT, 'build'), join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'sealring')];
}

/** The full path of `name`, if a workspace has it; the newer one if both do. */
export function findBuilt(name: string): string | undefined {
  return workspaces()
    .map((folder) => join(folder, name))
    .filter((path) => existsSync(path))
    .sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs)[0];
}

function writableWorkspace(): string {
  for (const folder of workspaces()) {
    try {
      mkdirSync(folder, { recursive: true });
      accessSync(folder, constants.W_OK);
      return folder;
    } catch {
      // Try the next.
    }
  }
  const folders = workspaces().join(' nor ');
  throw new SealringError('ERR_CONFIG', `neither ${folders} can be written; set XDG_CACHE_HOME to a folder that can`);
}

/**
 * The path of `name`, made first if no workspace has a current one. Of the processes that ask at once, on one host or on several
 * that share the folder, one makes it and the rest wait. `make` must put it in place with a rename.
 */
export async function buildOnce(
  name: string,
  make: (path: string, workspace: string) => Promise<void>,
  isCurrent: (path: string) => boolean = existsSync,
): Promise<string> {
  const ready = findBuilt(name);
  if (ready && isCurrent(ready)) return ready;
  const workspace = writableWorkspace();
  const path = join(workspace, name);
  const { lock } = await import('proper-lockfile');
  const unlock = await lock(join(workspace, name.split('/')[0]), {
    realpath: false,
    stale: 30_000,
    retries: { retries: 7200, factor: 1, minTimeout: 250 },
    // Losing the lock costs only a second build, since results arrive by rename.
    onCompromised: () => {},
  });
  try {
    if (!isCurrent(path)) await make(path, workspace);
    return path;
  } finally {
    await unlock().catch(() => {});
  }
}
