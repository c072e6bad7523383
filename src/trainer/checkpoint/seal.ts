/**
 * Sealed files: "SEALRING", a version byte and a random salt, then chunks under ChaCha20-Poly1305, which is the fastest
 * cipher of @noble/ciphers. A chunk's nonce holds its index and whether it is the last, so none can be moved or cut off.
 */
import { hkdfSync, randomBytes } from 'node:crypto';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import { SealringError } from '../../backend/index.js';
import { badFile } from '../files.js';

const MAGIC = 'SEALRING';
const VERSION = 1;
const SALT_BYTES = 32;
const HEADER_BYTES = MAGIC.length + 1 + SALT_BYTES;
const KEY_BYTES = 32;
const CHUNK_BYTES = 1 << 20;
const TAG_BYTES = 16;

export function isSealed(start: Buffer): boolean {
  return start.toString('latin1', 0, MAGIC.length) === MAGIC;
}

type ChunkCipher = (index: number, last: boolean) => ReturnType<typeof chacha20poly1305>;

function chunkCipher(key: Uint8Array, header: Uint8Array): ChunkCipher {
  if (!(key instanceof Uint8Array) || key.length !== KEY_BYTES) {
    throw new TypeError(`the key must be a Uint8Array of ${KEY_BYTES} bytes, as readKeyFile returns`);
  }
  const fileKey = new Uint8Array(hkdfSync('sha256', key, header, 'sealring checkpoint', KEY_BYTES));
  return (index, last) => {
    const nonce = Buffer.alloc(12);
    nonce.writeUInt32LE(index);
    nonce[11] = last ? 1 : 0;
    return chacha20poly1305(fileKey, nonce);
  };
}

/** The pieces of the sealed file. Its last chunk is never full, and may be empty. */
export function* seal(pieces: Iterable<Uint8Array>, key: Uint8Array): Generator<Uint8Array> {
  const header = Buffer.concat([Buffer.from(MAGIC), Uint8Array.of(VERSION), randomBytes(SALT_BYTES)]);
  const cipher = chunkCipher(key, header);
  yield header;
  const chunk = new Uint8Array(CHUNK_BYTES);
  let filled = 0;
  let index = 0;
  for (const piece of pieces) {
    for (let taken = 0; taken < piece.length; ) {
      const part = piece.subarray(taken, taken + CHUNK_BYTES - filled);
      chunk.set(part, filled);
      taken += part.length;
      filled = (filled + part.length) % CHUNK_BYTES;
      if (filled === 0) yield cipher(index++, false).encrypt(chunk);
    }
  }
  yield cipher(index, true).encrypt(chunk.subarray(0, filled));
}

export function unseal(bytes: Buffer, key: Uint8Array, path: string): Buffer {
  if (bytes.length < HEADER_BYTES + TAG_BYTES) throw badFile(path, `is truncated: it has only ${bytes.length} bytes`);
  const version = bytes[MAGIC.length];
  if (version !== VERSION) throw badFile(path, `is sealed in format ${version}, but this Sealring reads ${VERSION}`);
  const cipher = chunkCipher(key, bytes.subarray(0, HEADER_BYTES));
  const stride = CHUNK_BYTES + TAG_BYTES;
  const plain = Buffer.allocUnsafeSlow(bytes.length);
  let filled = 0;
  for (let index = 0, at = HEADER_BYTES; at <= bytes.length; index++, at += stride) {
    const sealed = bytes.subarray(at, at + stride);
    try {
      const chunk = cipher(index, sealed.length < stride).decrypt(sealed);
      plain.set(chunk, filled);
      filled += chunk.length;
    } catch {
      if (index === 0) throw new SealringError('ERR_AUTH', `${path}: the key is wrong, or the file is damaged`);
      throw new SealringError('ERR_INTEGRITY', `${path}: is truncated or was changed after byte ${at}`);
    }
  }
  return plain.subarray(0, filled);
}
