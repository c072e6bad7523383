import { canLoadPart, loadAddon } from './native/addon.js';
import { cipherLibraries, type LibraryName } from './native/ciphers.js';
import { mpiVersion } from './transport/mpi/plugin.js';
import { loadUcx } from './transport/ucx/plugin.js';

export interface BuildInfo {
  /** Its name and version, or `none`. */
  readonly mpi: string;
  /** Its version, if it is installed. */
  readonly ucx: string | undefined;
  /** The fastest first. */
  readonly cipherLibraries: LibraryName[];
  readonly vectorInstructions: string;
}

/** What this installation can do. Reading `mpi` or `ucx` loads that plug-in, which is built first if need be. */
export function buildInfo(): BuildInfo {
  const { vectorInstructions } = loadAddon();
  return {
    get mpi() {
      return canLoadPart('mpi') ? mpiVersion() : 'none';
    },
    get ucx() {
      return canLoadPart('ucx') ? loadUcx().version : undefined;
    },
    cipherLibraries: cipherLibraries(),
    vectorInstructions,
  };
}
