/** Which libraries can run AES-GCM on this host, and how fast. */

import { SealringError } from '../../common/errors.js';
import type { Cipher } from '../api.js';
import { localCore } from './binding.js';
import type { Core } from './core.js';
import { CIPHER_LIBRARIES, CIPHERS, type CipherLibrary } from './engine.js';

/** `vaes` is a released name. It is never listed, and stands for the fastest. */
export type LibraryName = CipherLibrary | 'vaes';

export interface CipherTrial {
  cipher: Cipher;
  library: LibraryName;
  bytes: number;
  /** For each direction. */
  seconds: number;
}

interface Speeds {
  sealBytesPerSecond: number;
  openBytesPerSecond: number;
}

/** How fast one core seals and opens segments of one size. */
export function measureCipher(trial: CipherTrial): Speeds {
  return measureOn(localCore(), trial);
}

function measureOn(core: Core, trial: CipherTrial): Speeds {
  const { cipher, bytes, seconds } = trial;
  const library = trial.library === 'vaes' ? cipherLibraries(core)[0] : trial.library;
  const measure = (opening: boolean): number =>
    core.commands.measureCipher(CIPHERS.indexOf(cipher), CIPHER_LIBRARIES.indexOf(library), opening, bytes, seconds);
  return { sealBytesPerSecond: measure(false), openBytesPerSecond: measure(true) };
}

/** Short enough that a library's cost for each segment counts too, as it does in small calls. */
const TRIAL_BYTES = 16 * 1024;
const TRIALS = 8;

/** Sorts by the best of several trials each. They alternate, so that neither a busy nor a cold processor decides. */
export function fastestFirst<T>(contenders: readonly T[], speedOf: (contender: T) => number): T[] {
  const results = contenders.map((contender) => ({ contender, speed: 0 }));
  for (let trial = 0; trial < TRIALS; trial++) {
    for (const result of results) result.speed = Math.max(result.speed, speedOf(result.contender));
  }
  return results.sort((a, b) => b.speed - a.speed).map(({ contender }) => contender);
}

function roundTripSpeed(core: Core, library: CipherLibrary): number {
  const speeds = measureOn(core, { cipher: 'aes-256-gcm', library, bytes: TRIAL_BYTES, seconds: 0 });
  return 1 / (1 / speeds.sealBytesPerSecond + 1 / speeds.openBytesPerSecond);
}

let ranked: readonly CipherLibrary[] | undefined;

/** The libraries on this host, the fastest first. Where there are two, the first call takes a few milliseconds. */
export function cipherLibraries(core: Core): CipherLibrary[] {
  ranked ??= core.facts.hasIpsecMb
    ? fastestFirst(CIPHER_LIBRARIES, (library) => roundTripSpeed(core, library))
    : ['openssl'];
  return [...ranked];
}

/** The library that was asked for, or else the fastest. Throws ERR_CONFIG if this host lacks it. */
export function chooseCipherLibrary(core: Core, wanted: CipherLibrary | undefined): CipherLibrary {
  if (wanted === undefined) return cipherLibraries(core)[0];
  if (wanted === 'openssl' || core.facts.hasIpsecMb) return wanted;
  throw new SealringError('ERR_CONFIG', `SEALRING_CIPHER_LIBRARY is ${wanted}, which this host lacks`);
}
