/** The addon's functions that need no engine, as native/binding/kernels.cc exports them. */

import { loadAddon } from './addon.js';

type CipherArguments = [key: Uint8Array, nonce: Uint8Array, associated: Uint8Array, text: Uint8Array, tag: Uint8Array];

interface Primitives {
  roundToInt8(values: Float32Array, remainder?: Float32Array): void;
  /** Seals or opens `text` in place, and writes or checks `tag`. False if the tag is wrong. */
  runCipher(cipher: number, library: number, opening: boolean, ...bytes: CipherArguments): boolean;
}

export const loadPrimitives = (): Primitives => loadAddon() as unknown as Primitives;
