import { join } from 'node:path';
import { writeKeyFile } from '../../src/backend/security/key-file.js';
import { scratchFolder } from '../security/files.js';

let meetings = 0;

export function newKeyFile(): string {
  const path = join(scratchFolder(), 'key');
  writeKeyFile(path);
  return path;
}

/** A key, and a loopback address that no other test or process uses. */
export function newMeeting() {
  const host = `127.${64 + ((process.pid >> 8) % 128)}.${process.pid % 256}.${++meetings}`;
  const port = 7300 + meetings;
  return { host, port, options: { rendezvous: `${host}:${port}`, keyFile: newKeyFile(), startTimeout: 60 } };
}
