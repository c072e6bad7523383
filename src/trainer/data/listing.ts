import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { badFile, reasonOf } from '../files.js';
import { byCodePoints } from './names.js';

export interface Listing {
  files: string[];
  folders: string[];
  /** Symbolic links that lead nowhere. They are among `files` too. */
  dangling: string[];
}

/** Hidden entries, and what archivers, Python and file servers leave behind. */
const CLUTTER = /^(\.|__MACOSX$|__pycache__$|@eaDir$|Thumbs\.db$|desktop\.ini$|lost\+found$)/i;

/** macOS stores accents decomposed, so names are composed before they are compared. */
function sorted(names: string[]): string[] {
  const keyed = names.map((name) => [name.normalize(), name]);
  return keyed.sort((a, b) => byCodePoints(a[0], b[0])).map(([, name]) => name);
}

/** A folder's entries, with links followed, in an order that is the same on every host. */
export function list(folder: string): Listing {
  const { files, folders, dangling }: Listing = { files: [], folders: [], dangling: [] };
  try {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      if (CLUTTER.test(entry.name)) continue;
      const target = entry.isSymbolicLink() ? statSync(join(folder, entry.name), { throwIfNoEntry: false }) : entry;
      (target?.isDirectory() ? folders : files).push(entry.name);
      if (!target) dangling.push(entry.name);
    }
  } catch (error) {
    throw badFile(folder, `cannot be listed: ${reasonOf(error)}`);
  }
  return { files: sorted(files), folders: sorted(folders), dangling };
}

/** `list`, for a folder in which a link that leads nowhere may be a missing class or split. */
export function listWhole(folder: string): Listing {
  const listing = list(folder);
  const [link] = listing.dangling;
  if (link !== undefined) throw badFile(join(folder, link), 'is a link that leads nowhere: mend it or remove it');
  return listing;
}
