/** A key file holds the job's secret as 64 hexadecimal digits, and only its owner, or a group that root chose, may read it. */

import { randomBytes } from 'node:crypto';
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fstatSync,
  openSync,
  readFileSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { quote } from 'shlex';
import { configPath } from '../../common/config-path.js';
import { SealringError } from '../../common/errors.js';
import { reasonOf } from '../../common/file-errors.js';
import { makeFolder } from '../../common/output-file.js';
import { decodeText } from '../../common/text-file.js';

const LONGEST_FILE = 4096;

/** Where `sealring keygen` writes and `init` looks, when no file is named. */
export function defaultKeyPath(): string {
  return configPath('key');
}

function refuse(path: string, problem: string, cause?: unknown): never {
  throw new SealringError('ERR_CONFIG', `the key file ${path} ${problem}`, { cause });
}

const KUBERNETES_ADVICE = 'give a Kubernetes secret `defaultMode: 0400`, with an `fsGroup` unless the pod runs as root';

/** Whether this process could make the file private, as it cannot on a read-only mount or in another user's file. */
function canChangeMode(path: string, { uid }: Stats): boolean {
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EROFS') return false;
  }
  return [0, uid].includes(process.geteuid?.() ?? 0);
}

/** A pod's secret is root's and read-only, and `fsGroup` opens it to the pod's group, whatever mode was asked for. */
function isLentByRoot(path: string, status: Stats): boolean {
  const { uid, gid, mode } = status;
  const isReadOnly = (mode & constants.S_IWUSR) === 0 || !canChangeMode(path, status);
  return (
    uid === 0 && (mode & 0o077) === constants.S_IRGRP && isReadOnly && Boolean(process.getgroups?.().includes(gid))
  );
}

function checkPrivate(path: string, status: Stats): void {
  if ((status.mode & 0o077) === 0 || isLentByRoot(path, status)) return;
  const mode = (status.mode & 0o777).toString(8).padStart(4, '0');
  const remedy = canChangeMode(path, status) ? `run: chmod 600 ${quote(path)}` : 'mount or copy it with mode 0400';
  refuse(
    path,
    `is open to other users (mode ${mode}); ${status.uid === 0 ? `${KUBERNETES_ADVICE}; elsewhere, ` : ''}${remedy}`,
  );
}

function readPrivately(path: string): Buffer {
  let descriptor: number;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code === 'EACCES')
      refuse(path, `cannot be read (EACCES) by this user; in a Kubernetes pod, set an \`fsGroup\``, cause);
    if (code !== 'ENOENT') refuse(path, `cannot be read (${code})`, cause);
    refuse(path, `does not exist; run \`sealring keygen ${quote(path)}\` and copy the file to every host`, cause);
  }
  try {
    const status = fstatSync(descriptor);
    if (!status.isFile() || status.size > LONGEST_FILE) refuse(path, 'is not a small regular file');
    checkPrivate(path, status);
    return readFileSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** The 32 bytes of the key. A file that other users can read is refused. */
export function readKeyFile(path: string): Uint8Array {
  if (/^\s*[0-9a-f]{64}\s*$/i.test(path)) {
    throw new SealringError('ERR_CONFIG', 'a key was given where the path of a key file belongs');
  }
  const bytes = readPrivately(path);
  const digits = decodeText(bytes).trim();
  bytes.fill(0);
  // The message must not quote the file, which may hold a key with only a small mistake in it.
  if (!/^[0-9a-f]{64}$/i.test(digits)) {
    const found = digits.length === 64 ? 'other characters' : `${digits.length} characters`;
    refuse(path, `must hold 64 hexadecimal digits, but holds ${found}; \`sealring keygen\` makes one`);
  }
  return Uint8Array.from({ length: 32 }, (_, i) => Number.parseInt(digits.slice(2 * i, 2 * i + 2), 16));
}

/** The key that is named, or else the user's own. `who` is what needs it, for the error if there is none. */
export function readJobSecret({ keyFile }: { readonly keyFile?: string }, who = 'this job'): Uint8Array {
  if (keyFile || existsSync(defaultKeyPath())) return readKeyFile(keyFile ?? defaultKeyPath());
  throw new SealringError(
    'ERR_CONFIG',
    `${who} needs a key: run \`sealring keygen\` and copy ${defaultKeyPath()} to every host, ` +
      'name a key file in SEALRING_KEY_FILE, or start the job with `sealring run`',
  );
}

/** Never replaces a file: checkpoints sealed with the old key would be lost. */
export function writeKeyFile(path: string): void {
  if (path === '') throw new TypeError('the path of the key file is empty');
  try {
    if (path.endsWith('/') || statSync(path, { throwIfNoEntry: false })?.isDirectory()) refuse(path, 'is a folder');
    makeFolder(dirname(path), 0o700);
    writeFileSync(path, `${randomBytes(32).toString('hex')}\n`, { mode: 0o600, flag: 'wx' });
  } catch (cause) {
    const { code, syscall } = cause as NodeJS.ErrnoException;
    if (!syscall) throw cause;
    const exists = code === 'EEXIST' && syscall === 'open';
    const reason = code === 'EEXIST' ? 'not a directory' : reasonOf(cause);
    refuse(path, exists ? 'exists already; move it away to make a new one' : `cannot be written: ${reason}`, cause);
  }
}
