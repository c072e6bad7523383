/** Where a host's ranks have their sockets for `sealring status`. Only their user can enter it. */

import { lstatSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { SealringError } from './errors.js';

/** Says whose socket it lies beside, which a frozen rank cannot. */
export interface Card {
  name: string;
  hosts: readonly string[];
  hostOf: readonly number[];
}

/** In a user namespace, such as an emulated cluster's, the user has another number than on the machine. */
function outerUser(): number {
  const user = process.geteuid?.() ?? 0;
  for (const line of readFileSync('/proc/self/uid_map', 'utf8').trim().split('\n')) {
    const [inside, outside, count] = line.trim().split(/\s+/).map(Number);
    if (user >= inside && user < inside + count) return user - inside + outside;
  }
  return user;
}

/** It ignores TMPDIR, which a scheduler sets for a job and a login does not. */
export const statusFolder = (): string =>
  resolve(process.env.SEALRING_STATUS_DIR || `/tmp/sealring-status-${outerUser()}`);

export function requirePrivate(folder: string): void {
  const found = lstatSync(folder);
  if (found.isDirectory() && found.uid === process.geteuid?.() && (found.mode & 0o077) === 0) return;
  const remedy = 'make it so, or name another in SEALRING_STATUS_DIR';
  throw new SealringError('ERR_CONFIG', `${folder} is not a folder of this user with mode 700; ${remedy}`);
}

/** Begins the name of each file of this machine, since hosts may share the folder. */
export const machineMark = (): string => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').slice(0, 8);

/** A rank has a `.sock` and a `.json` of this name. */
export const stemOf = (world: string, rank: number): string => `${machineMark()}-${world}-${rank}`;
