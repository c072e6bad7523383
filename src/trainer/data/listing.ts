import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { badFile, reasonOf } from '../files.js';

export interface Listing {
  files: string[];
  folders: string[];
}

/** Hidden entries, and what archivers, Python and file servers leave behind. */
const CLUTTER = /^(\.|__MACOSX$|__pycache__$|@eaDir$|Thumbs\.db$|desktop\.ini$)/i;

/** A folder's entries, with links followed, in an order that is the same on every host. */
export function list(folder: string): Listing {
  const listing: Listing = { files: [], folders: [] };
  try {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      if (CLUTTER.test(entry.name)) continue;
      const target = entry.isSymbolicLink() ? statSync(join(folder, entry.name), { throwIfNoEntry: false }) : entry;
      (target?.isDirectory() ? listing.folders : listing.files).push(entry.name);
    }
  } catch (error) {
    throw badFile(folder, `cannot be listed: ${reasonOf(error)}`);
  }
  for (const names of [listing.files, listing.folders]) names.sort((a, b) => (a.normalize() < b.normalize() ? -1 : 1));
  return listing;
}
