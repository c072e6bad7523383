import { localCore } from './core/binding.js';
import { cipherLibraries, type LibraryName } from './core/ciphers.js';
import { canUsePlugin } from './core/core.js';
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
  const core = localCore();
  return {
    get mpi() {
      return canUsePlugin('mpi') ? mpiVersion(core) : 'none';
    },
    get ucx() {
      return canUsePlugin('ucx') ? loadUcx(core).version() : undefined;
    },
    cipherLibraries: cipherLibraries(core),
    vectorInstructions: core.facts.vectorInstructions,
  };
}
