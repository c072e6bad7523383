import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { SealringError } from '../backend/index.js';

/** The error for a user's file that cannot be used. */
export function badFile(path: string, cause: string): SealringError {
  return new SealringError('ERR_INPUT', `${path}: ${cause}`);
}

/** `no such file or directory` and the like, without the call and the path that Node adds. */
export function reasonOf(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  const fromSystem = errno !== undefined && (error as NodeJS.ErrnoException).syscall !== undefined;
  return (fromSystem ? getSystemErrorMap().get(errno)?.[1] : undefined) ?? message ?? String(error);
}

const MOST_PER_READ = 1 << 30;

/** Unlike `readFileSync`, this reads files above 2 GiB, and the result starts its own buffer. */
export function readWhole(path: string): Buffer {
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    const bytes = Buffer.allocUnsafeSlow(fstatSync(file).size);
    let filled = 0;
    while (filled < bytes.length) {
      const count = readSync(file, bytes, filled, Math.min(MOST_PER_READ, bytes.length - filled), filled);
      if (count === 0) break;
      filled += count;
    }
    return bytes.subarray(0, filled);
  } catch (error) {
    throw badFile(path, `cannot be read: ${reasonOf(error)}`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
