/** The addon's functions that need no engine, as native/binding/kernels.cc exports them. */

import { loadAddon } from './addon.js';

interface Kernels {
  roundToInt8(values: Float32Array, remainder?: Float32Array): void;
}

export const loadKernels = (): Kernels => loadAddon() as unknown as Kernels;
