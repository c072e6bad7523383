/** Seeded numbers for initial weights and dropout masks. */
import { createCipheriv, createHash } from 'node:crypto';

/** `count` uniform 32-bit words that depend only on `key`: an AES keystream, which Node makes quickly. */
export function randomWords(key: readonly (string | number)[], count: number): Uint32Array {
  const digest = createHash('sha256').update(JSON.stringify(key)).digest();
  const bytes = createCipheriv('aes-128-ctr', digest.subarray(0, 16), digest.subarray(16)).update(
    Buffer.alloc(count * 4),
  );
  return new Uint32Array(bytes.buffer, bytes.byteOffset, count);
}

export function uniform(key: readonly (string | number)[], count: number, bound: number): Float32Array {
  const words = randomWords(key, count);
  const values = new Float32Array(count);
  for (let i = 0; i < count; i++) values[i] = ((words[i] + 0.5) / 2 ** 31 - 1) * bound;
  return values;
}

export function normal(key: readonly (string | number)[], count: number, deviation: number): Float32Array {
  const words = randomWords(key, count + 1);
  const values = new Float32Array(count + 1);
  for (let i = 0; i < count; i += 2) {
    const radius = deviation * Math.sqrt(-2 * Math.log((words[i] + 0.5) / 2 ** 32));
    const angle = (words[i + 1] / 2 ** 31) * Math.PI;
    values[i] = radius * Math.cos(angle);
    values[i + 1] = radius * Math.sin(angle);
  }
  return values.slice(0, count);
}

export function fillDropoutMask(mask: Float32Array, key: readonly (string | number)[], ratio: number): void {
  const words = randomWords(key, mask.length);
  const threshold = ratio * 2 ** 32;
  const scale = ratio < 1 ? 1 / (1 - ratio) : 0;
  for (let i = 0; i < mask.length; i++) mask[i] = Number(words[i] >= threshold) * scale;
}
