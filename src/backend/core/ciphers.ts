/** Which libraries can run AES-GCM on this host, and how fast. */

import { hostname } from 'node:os';
import { SealringError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { ipsecMbPackage } from '../../setup/system-packages.js';
import { variantOf } from '../../setup/variant.js';
import type { Cipher } from '../api.js';
import { localCore } from './binding.js';
import type { Core, CoreFacts } from './core.js';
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

function rankLibraries(core: Core): CipherLibrary[] {
  const copies = [...core.facts.ipsecMbCopies.keys()];
  if (copies.length === 0) return ['openssl'];
  const contenders = fastestFirst(['openssl' as const, ...copies], (contender) => {
    if (contender === 'openssl') return roundTripSpeed(core, contender);
    core.commands.useIpsecMb(contender);
    return roundTripSpeed(core, 'ipsec-mb');
  });
  core.commands.useIpsecMb(contenders.filter((contender) => contender !== 'openssl')[0]);
  return contenders[0] === 'openssl' ? ['openssl', 'ipsec-mb'] : ['ipsec-mb', 'openssl'];
}

/** The libraries on this host, the fastest first. Where there is a choice, the first call takes a few milliseconds. */
export function cipherLibraries(core: Core): CipherLibrary[] {
  ranked ??= rankLibraries(core);
  return [...ranked];
}

/** The library that was asked for, or else the fastest. Throws ERR_CONFIG if this host lacks it. */
export function chooseCipherLibrary(core: Core, wanted: CipherLibrary | undefined): CipherLibrary {
  if (wanted === 'openssl') return wanted;
  const libraries = cipherLibraries(core);
  if (wanted === undefined || libraries.includes(wanted)) return wanted ?? libraries[0];
  throw new SealringError('ERR_CONFIG', `SEALRING_CIPHER_LIBRARY is ${wanted}, which this host lacks`);
}

/** From this release on, OpenSSL uses vector AES, but only beside AVX-512. */
const OPENSSL_3_1 = 0x3010_0000;

/** If the processor has vector AES and no library here uses it, says so, and what would mend it. */
export function slowCipherOf(facts: CoreFacts): { problem: string; remedy: string } | undefined {
  const hasAvx512 = facts.vectorInstructions === 'avx512';
  if (!facts.hasVectorAes || facts.ipsecMbCopies.some((set) => set.startsWith('vaes'))) return undefined;
  if (hasAvx512 && facts.openSslVersion >= OPENSSL_3_1) return undefined;
  return {
    problem: "no cipher library here uses this processor's vector AES, so sealing is slower than it could be",
    remedy: hasAvx512
      ? `run \`sudo apt-get install ${ipsecMbPackage()}\` or \`sudo dnf install intel-ipsec-mb\``
      : "install libipsec-mb2 from Debian 13, or Sealring's tarball or wheel, which hold that release",
  };
}

/** A user who has chosen the library, or left one out, needs no advice. */
export function warnOfSlowCipher(core: Core, choices: { cipher: Cipher; cipherLibrary?: string }, log: Log): void {
  if (choices.cipher === 'none' || choices.cipherLibrary || variantOf().without.includes('ipsec-mb')) return;
  const slow = slowCipherOf(core.facts);
  if (slow) log.write('warn', `on ${hostname()}, ${slow.problem}; ${slow.remedy}`);
}
