/**
 * Keeps the memory of an asynchronous call in place. Holding the array stops the collector, but a transfer would hand
 * its memory to a new owner, who may free it while the engine still writes. Node has no way to forbid a transfer for a
 * while, so it is forbidden for good.
 */

import { markAsUntransferable } from 'node:worker_threads';
import type { TypedArray } from '../api.js';

const WASM_PAGE_BYTES = 65_536;
/** These came with Node 22, where they ignore the mark. */
const TRANSFER_METHODS = ['transfer', 'transferToFixedLength'].filter((name) => name in ArrayBuffer.prototype);

function refuseTransfer(): never {
  throw new TypeError('a buffer that an asynchronous Sealring call has used cannot be transferred; copy it instead');
}

/** Listing a buffer twice always fails, so this learns Node's first objection to a transfer without making one. */
function objectionTo(buffer: ArrayBuffer): string | undefined {
  try {
    return structuredClone(undefined, { transfer: [buffer, buffer] });
  } catch (error) {
    return (error as Error).message;
  }
}

/** A WebAssembly memory cannot be transferred anyway, and Node 24 aborts if one grows after it was marked. */
function needsMark(buffer: ArrayBuffer): boolean {
  return buffer.byteLength % WASM_PAGE_BYTES !== 0 || objectionTo(buffer) === objectionTo(new ArrayBuffer(1));
}

/** Makes the array's buffer untransferable. Throws for a resizable one, which could shrink under the call. */
export function pin(array: TypedArray): void {
  const buffer = array.buffer as ArrayBuffer & { resizable?: boolean; transfer?: unknown };
  if (buffer.transfer === refuseTransfer) return;
  if (buffer.resizable) {
    throw new TypeError(
      'an asynchronous call cannot use a resizable ArrayBuffer; copy the array, or use the Sync call',
    );
  }
  if (TRANSFER_METHODS.length > 0 && buffer.transfer === undefined) return; // It is shared, and so stays put.
  if (TRANSFER_METHODS.length === 0 || needsMark(buffer)) markAsUntransferable(buffer);
  for (const name of TRANSFER_METHODS) Reflect.defineProperty(buffer, name, { value: refuseTransfer });
}

/** `pin`, for a caller that leaves the error to a slower way. */
export function tryToPin(array: TypedArray): boolean {
  try {
    pin(array);
    return true;
  } catch {
    return false;
  }
}

/** Pins both arrays of a transfer. */
export function pinBoth({ input, output }: { input: TypedArray; output: TypedArray }): void {
  pin(input);
  if (output !== input) pin(output);
}
