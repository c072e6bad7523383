/** Tells `sealring run` what has become of this rank. */

import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import type { ElasticRecord } from '../common/elastic-records.js';

/** The parent and the session's leader of a process. */
function relativesOf(pid: number): { parent: number; leader: number } {
  const [, parent, , leader] = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ').map(Number);
  return { parent, leader };
}

export function tellLauncher(record: ElasticRecord): void {
  const [descriptor, rank, starter] = process.env.SEALRING_RECORDS?.split(':') ?? [];
  if (!rank) return;
  try {
    // The launcher gave its pipe to the leader of this session, which may be a wrapper such as npx.
    const { leader } = relativesOf(process.pid);
    if (relativesOf(leader).parent !== Number(starter)) return;
    const pipe = openSync(`/proc/${leader}/fd/${descriptor}`, constants.O_RDWR);
    try {
      writeSync(pipe, `\x1esealring ${rank} elastic ${JSON.stringify(record)}\n`);
    } finally {
      closeSync(pipe);
    }
  } catch {
    // The launcher has gone, and is taking this rank with it.
  }
}
