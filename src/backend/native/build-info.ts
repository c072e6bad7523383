import type { Cipher } from '../api.js';
import { mpiVersion } from '../transport/mpi/plugin.js';
import { loadUcx } from '../transport/ucx/plugin.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary, canLoadPart, loadAddon } from './addon.js';

export interface BuildInfo {
  /** Its name and version, or `none`. */
  readonly mpi: string;
  /** Its version, if it is installed. */
  readonly ucx: string | undefined;
  /** The fastest first. */
  readonly cipherLibraries: CipherLibrary[];
  readonly vectorInstructions: string;
}

/** What this installation can do. Reading `mpi` or `ucx` loads that plug-in, which is built first if need be. */
export function buildInfo(): BuildInfo {
  const { hasIpsecMb, vectorInstructions } = loadAddon();
  return {
    get mpi() {
      return canLoadPart('mpi') ? mpiVersion() : 'none';
    },
    get ucx() {
      return canLoadPart('ucx') ? loadUcx().version : undefined;
    },
    cipherLibraries: hasIpsecMb ? ['ipsec-mb', 'openssl'] : ['openssl'],
    vectorInstructions,
  };
}

export interface CipherTrial {
  cipher: Cipher;
  library: CipherLibrary;
  bytes: number;
  /** For each direction. */
  seconds: number;
}

/** How fast one core seals and opens segments of one size. */
export function measureCipher(trial: CipherTrial): { sealBytesPerSecond: number; openBytesPerSecond: number } {
  const { cipher, library, bytes, seconds } = trial;
  const measure = (opening: boolean): number =>
    loadAddon().measureCipher(CIPHERS.indexOf(cipher), CIPHER_LIBRARIES.indexOf(library), opening, bytes, seconds);
  return { sealBytesPerSecond: measure(false), openBytesPerSecond: measure(true) };
}
