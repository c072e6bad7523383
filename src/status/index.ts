/** `sealring status`: asks, and prints the answer once or again and again. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../common/errors.js';
import { isThisMachine } from '../launch/ssh.js';
import { askJobs } from './ask.js';
import type { JobStatus } from './jobs.js';
import { renderMetrics } from './prometheus.js';
import { askHost } from './remote.js';
import { printable, renderTables } from './table.js';

const REFRESH_MS = 2000;
const CLEAR_SCREEN = '\x1b[H\x1b[2J';

export interface StatusFlags {
  host?: string;
  sshPort?: number;
  sshIdentityFile?: string;
  json?: boolean;
  prometheus?: boolean;
  watch?: boolean;
}

function ask(name: string | undefined, { host, sshPort, sshIdentityFile }: StatusFlags): Promise<JobStatus[]> {
  if (host === undefined || (isThisMachine(host) && sshPort === undefined)) return askJobs(name);
  return askHost(host, name, { port: sshPort, identityFile: sshIdentityFile });
}

const absence = (name: string | undefined, { host = 'this host' }: StatusFlags): string =>
  printable(`no job of yours${name === undefined ? '' : ` called ${name}`} is running on ${host}`);

/** JSON.stringify escapes only some of the characters that a terminal acts on. */
const asJson = (jobs: readonly JobStatus[]): string =>
  JSON.stringify({ jobs }).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** For the formats that programs read. */
function serialize(jobs: readonly JobStatus[], { json, prometheus }: StatusFlags): string | undefined {
  if (json) return asJson(jobs);
  return prometheus ? renderMetrics(jobs) : undefined;
}

async function watch(name: string | undefined, flags: StatusFlags): Promise<never> {
  for (; ; await sleep(REFRESH_MS)) {
    const jobs = await ask(name, flags);
    const table = `${process.stdout.isTTY ? CLEAR_SCREEN : ''}${renderTables(jobs) || absence(name, flags)}\n`;
    console.log(serialize(jobs, flags) ?? table);
  }
}

export async function showStatus(name: string | undefined, flags: StatusFlags): Promise<void> {
  if (flags.watch) return watch(name, flags);
  const jobs = await ask(name, flags);
  const isMissing = jobs.length === 0 && name !== undefined;
  const text = serialize(jobs, flags) ?? (isMissing ? '' : renderTables(jobs) || absence(name, flags));
  if (text) console.log(text);
  if (isMissing) throw new SealringError('ERR_INPUT', absence(name, flags));
}
