import { buildInfo, measureCipher } from '../backend/index.js';
import type { CipherRow } from './results/schema.js';

export type SealingCipher = Parameters<typeof measureCipher>[0]['cipher'];

/** Each cipher at each size, from every library that the addon was built with. */
export function measureCiphers(
  ciphers: readonly SealingCipher[],
  sizes: readonly number[],
  seconds: number,
): CipherRow[] {
  const rows: CipherRow[] = [];
  for (const bytes of sizes) {
    for (const cipher of ciphers) {
      for (const library of buildInfo().cipherLibraries) {
        const { sealBytesPerSecond, openBytesPerSecond } = measureCipher({ cipher, library, bytes, seconds });
        rows.push({ cipher, library, bytes, sealGBps: sealBytesPerSecond / 1e9, openGBps: openBytesPerSecond / 1e9 });
      }
    }
  }
  return rows;
}
