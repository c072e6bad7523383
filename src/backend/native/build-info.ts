import type { Cipher } from '../api.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary, loadAddon } from './addon.js';

export interface BuildInfo {
  mpi: string;
  /** Its version, if the addon has it. */
  ucx: string | undefined;
  /** The fastest first. */
  cipherLibraries: CipherLibrary[];
  vectorInstructions: string;
}

const FASTEST_FIRST: readonly CipherLibrary[] = ['vaes', 'ipsec-mb', 'openssl'];

export function buildInfo(): BuildInfo {
  const { mpiVersion, ucxVersion, hasIpsecMb, hasVaes, vectorInstructions } = loadAddon();
  const usable = { vaes: hasVaes, 'ipsec-mb': hasIpsecMb, openssl: true };
  return {
    mpi: mpiVersion
      .split(/[,\n]/)[0]
      .replace(/\s+(Version:\s*|v(?=\d))/, ' ')
      .trim(),
    ucx: ucxVersion || undefined,
    cipherLibraries: FASTEST_FIRST.filter((library) => usable[library]),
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
