/** Has another host's `sealring status` answer, through ssh. */

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { join as shellLine } from 'shlex';
import { SealringError } from '../common/errors.js';
import { packageFile } from '../launch/programs.js';
import { type SshOptions, sshWith } from '../launch/ssh.js';
import type { JobStatus } from './jobs.js';
import { printable } from './table.js';

const CONNECT_SECONDS = 10;

/** A job's hosts have Node and the package at the launcher's paths. From elsewhere, the host's own `sealring` serves. */
const ANY_SEALRING = `[[ -x $0 ]] && node=$0 || node=node
  [[ -f $1 ]] && exec "$node" "$@"
  exec sealring "\${@:2}"`;

export async function askHost(host: string, name: string | undefined, options: SshOptions): Promise<JobStatus[]> {
  const { SEALRING_STATUS_DIR: folder } = process.env;
  const status = shellLine([
    ...(folder ? ['env', `SEALRING_STATUS_DIR=${folder}`] : []),
    ...['bash', '--norc', '-c', ANY_SEALRING, process.execPath, packageFile('dist/cli/main.js'), 'status', '--json'],
    ...(name === undefined ? [] : ['--', name]),
  ]);
  const [ssh, ...flags] = sshWith(options, CONNECT_SECONDS, process.env);
  const limits = { timeout: 3000 * CONNECT_SECONDS, maxBuffer: 2 ** 29 };
  const { stdout, stderr } = await promisify(execFile)(ssh, [...flags, '--', host, status], limits).catch(
    (error: Error & { stdout?: string; stderr?: string }) => ({
      stdout: error.stdout ?? '',
      stderr: error.stderr || (error.stdout === undefined ? error.message : ''),
    }),
  );
  // A login may print text of its own.
  const document = /^\{"jobs":.*\}$/m.exec(stdout)?.[0];
  if (document) return JSON.parse(document).jobs;
  const reason = stderr.trim().split('\n').at(-1) || 'it gave no answer';
  throw new SealringError('ERR_CONFIG', printable(`cannot ask ${host}: ${reason}`));
}
