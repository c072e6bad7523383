/** Reads the host files of Open MPI, MPICH, PBS and Horovod alike. */
import { readFileSync } from 'node:fs';
import { SealringError } from '../common/errors.js';
import { decodeText } from '../common/text-file.js';
import { type HostSlots, mergeHosts, parseHostEntry } from './hosts.js';
import { hostOfDestination } from './ssh.js';

// Open MPI also takes the comments of C++. The slashes of `ssh://` begin none.
const COMMENT = /#.*|(?<!ssh:)\/\/.*|\/\*[\s\S]*?\*\//gi;

/** `note` is told, once each, of the settings in the file that do nothing here. */
export function readHostFile(file: string, note?: (message: string) => void): HostSlots[] {
  let text: string;
  try {
    text = decodeText(readFileSync(file));
  } catch (cause) {
    throw new SealringError('ERR_INPUT', `cannot read the host file ${file}: ${(cause as Error).message}`, { cause });
  }
  const lines = text.replace(COMMENT, (comment) => comment.replace(/[^\n]/g, '')).split('\n');
  const notes = new Set<string>();
  const entries: HostSlots[] = [];
  // In Open MPI's files, `^host` leaves out a host that other lines name.
  const excluded = new Set<string>();
  for (const [index, line] of lines.map((each) => each.trim()).entries()) {
    if (!line) continue;
    const entry = parseHostEntry(line.replace(/^\^/, ''), `${file}, line ${index + 1}`, { notes });
    if (line.startsWith('^')) excluded.add(hostOfDestination(entry.name));
    else entries.push(entry);
  }
  for (const message of notes) note?.(`${file}: ${message}`);
  return mergeHosts(
    entries.filter(({ name }) => !excluded.has(hostOfDestination(name))),
    file,
  );
}
