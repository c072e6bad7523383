import { getSystemErrorMap } from 'node:util';
import { SealringError } from './errors.js';

/** The error for a user's file that cannot be used. */
export function badFile(path: string, cause: string): SealringError {
  return new SealringError('ERR_INPUT', `${path}: ${cause}`);
}

/** `no such file or directory` and the like, without the call and the path that Node adds. */
export function reasonOf(error: unknown): string {
  const { errno, syscall, message } = error as NodeJS.ErrnoException;
  const fromSystem = errno !== undefined && syscall !== undefined;
  return (fromSystem ? getSystemErrorMap().get(errno)?.[1] : undefined) ?? message ?? String(error);
}
