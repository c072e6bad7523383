/** Makes the core's objects callable. Each method is a command, which works in this process or down a pipe. */

import { ERROR_CODES, SealringError } from '../../common/errors.js';
import { decode, type ObjectMaker, withEncoded } from './values.js';

/** Runs a command, and gives its reply. native/commands/objects.h describes both. */
export type Send = (command: Uint8Array) => Uint8Array;

export interface CoreObject {
  /** What other commands know it by. */
  readonly handle: number;
  free(): void;
}

/** `SEALRING_ERR_ARGUMENT` of native/api/sealring.h. The codes' statuses lie between it and 0. */
const ARGUMENT_STATUS = -1 - ERROR_CODES.length;

export function errorOf(status: number, message: string): Error {
  return status === ARGUMENT_STATUS ? new RangeError(message) : new SealringError(ERROR_CODES[-1 - status], message);
}

export function statusOf(error: unknown): number {
  return error instanceof SealringError ? -1 - ERROR_CODES.indexOf(error.code) : ARGUMENT_STATUS;
}

/** The table of objects at the other end of `send`, whose methods make the others. */
export function connect<Table>(send: Send): Table {
  const run = (...command: unknown[]): unknown => {
    const [status, result] = decode(withEncoded(command, send), makeObject) as [number, unknown];
    if (status < 0) throw errorOf(status, result as string);
    return result;
  };
  const makeObject: ObjectMaker = (handle, methods) => ({
    handle,
    ...Object.fromEntries(methods.map((name) => [name, (...values: unknown[]) => run(handle, name, ...values)])),
  });
  return run(0, 'self') as Table;
}
