/** Agrees on a fresh job key among ranks that hold the same secret. docs/security.md gives the messages. */

import {
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  hkdfSync,
  type KeyObject,
  randomBytes,
  randomFillSync,
  timingSafeEqual,
} from 'node:crypto';
import { gcm } from '@noble/ciphers/aes.js';
import { SealringError } from '../../common/errors.js';
import type { Cipher } from '../api.js';
import { CIPHERS } from '../core/engine.js';
import { digestOf, type JobId } from './job.js';
import type { Rounds } from './rounds.js';

/** Covers the handshake, the rendezvous and the frames. Ranks of different versions refuse each other. */
export const PROTOCOL_VERSION = 4;

// A hello: version (2 bytes), cipher (1), whether there is a secret (1), host label (4), X25519 public key (32),
// the job's digest (32).
const JOB_AT = 40;
const HELLO_BYTES = 72;
const WRAPPED_KEY_BYTES = 32 + 16;
const PKCS8_X25519_PREFIX = Buffer.from('302e020100300506032b656e04220420', 'hex');
// Each wrapping key is used once.
const ONLY_NONCE = new Uint8Array(12);

export interface Offer {
  readonly job: JobId;
  readonly cipher: Cipher;
  /** Equal for the ranks of one host. */
  readonly hostLabel: number;
  /** Absent only where nothing secret can cross a network: on one host, or with no cipher. */
  readonly secret: Uint8Array | undefined;
}

export interface Agreement {
  readonly jobKey: Uint8Array;
  readonly hostLabels: readonly number[];
}

export function deriveKey(key: Uint8Array, salt: Uint8Array, purpose: string): Uint8Array {
  return new Uint8Array(hkdfSync('sha256', key, salt, `sealring ${purpose}`, 32));
}

function refuse(problem: string): never {
  throw new SealringError('ERR_AUTH', problem);
}

/** Not by `generateKeyPairSync`: Node deadlocks if it collects that call's garbage while the key is being exported. */
function drawPrivateKey(): KeyObject {
  const der = Buffer.alloc(PKCS8_X25519_PREFIX.length + 32);
  randomFillSync(der, PKCS8_X25519_PREFIX.copy(der));
  const key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
  der.fill(0);
  return key;
}

function writeHello(offer: Offer, publicKey: KeyObject): Buffer {
  const hello = Buffer.alloc(HELLO_BYTES);
  hello.writeUInt16LE(PROTOCOL_VERSION, 0);
  hello[2] = CIPHERS.indexOf(offer.cipher);
  hello[3] = offer.secret ? 1 : 0;
  hello.writeUInt32LE(offer.hostLabel, 4);
  hello.write(publicKey.export({ format: 'jwk' }).x as string, 8, 'base64url');
  digestOf(offer.job).copy(hello, JOB_AT);
  return hello;
}

function checkHello(hello: Buffer, rank: number, mine: Buffer, { job }: JobId): void {
  if (hello.length >= 2 && hello.readUInt16LE(0) !== PROTOCOL_VERSION) {
    refuse(
      `rank ${rank} speaks protocol ${hello.readUInt16LE(0)} and this rank ${PROTOCOL_VERSION}; install one release everywhere`,
    );
  }
  if (hello.length !== HELLO_BYTES) refuse(`the handshake of rank ${rank} was changed on the way`);
  if (!hello.subarray(JOB_AT).equals(mine.subarray(JOB_AT)))
    refuse(`rank ${rank} belongs to another job than this rank, which is of the job '${job}'; SEALRING_JOB must agree`);
  if (hello[2] !== mine[2]) {
    refuse(
      `rank ${rank} asks for cipher ${CIPHERS[hello[2]] ?? 'unknown'} and this rank for ${CIPHERS[mine[2]]}; all must agree`,
    );
  }
  if (hello[3] !== mine[3])
    refuse(`rank ${rank} has ${mine[3] ? 'no key, and this rank has one' : 'a key, and this rank has none'}`);
}

async function proveSecret(rounds: Rounds, secret: Uint8Array, transcript: Buffer): Promise<void> {
  const key = deriveKey(secret, transcript, 'proof');
  const proofOf = (rank: number): Buffer => createHmac('sha256', key).update(String(rank)).digest();
  const expected = Array.from({ length: rounds.size }, (_, rank) => proofOf(rank));
  key.fill(0);
  const proofs = await rounds.next(expected[rounds.rank]);
  for (const [rank, proof] of expected.entries()) {
    if (proofs[rank]?.length !== proof.length || !timingSafeEqual(proofs[rank], proof)) {
      refuse(
        `rank ${rank} does not hold the same key as rank ${rounds.rank}, or the handshake was changed or replayed`,
      );
    }
  }
}

function wrappingKey(privateKey: KeyObject, peersHello: Buffer, transcript: Buffer, recipient: number): Uint8Array {
  const jwk = { kty: 'OKP', crv: 'X25519', x: peersHello.toString('base64url', 8, JOB_AT) };
  const shared = diffieHellman({ privateKey, publicKey: createPublicKey({ key: jwk, format: 'jwk' }) });
  const key = deriveKey(shared, transcript, `wrap ${recipient}`);
  shared.fill(0);
  return key;
}

async function shareJobKey(
  rounds: Rounds,
  privateKey: KeyObject,
  hellos: Buffer[],
  transcript: Buffer,
): Promise<Uint8Array> {
  const { rank } = rounds;
  const withWrapper = (
    peer: number,
    recipient: number,
    use: (wrapper: ReturnType<typeof gcm>) => Uint8Array,
  ): Uint8Array => {
    let key: Uint8Array | undefined;
    try {
      key = wrappingKey(privateKey, hellos[peer], transcript, recipient);
      return use(gcm(key, ONLY_NONCE));
    } catch {
      return refuse(`the key exchange with rank ${peer} was changed or replayed`);
    } finally {
      key?.fill(0);
    }
  };
  if (rank === 0) {
    const jobKey = randomBytes(32);
    const wrapped = hellos.slice(1).map((_, i) => withWrapper(i + 1, i + 1, (wrapper) => wrapper.encrypt(jobKey)));
    await rounds.next(Buffer.concat(wrapped));
    return jobKey;
  }
  const [all] = await rounds.next(new Uint8Array());
  if (all.length !== (rounds.size - 1) * WRAPPED_KEY_BYTES) refuse('the key exchange with rank 0 was cut');
  const mine = all.subarray((rank - 1) * WRAPPED_KEY_BYTES, rank * WRAPPED_KEY_BYTES);
  return withWrapper(0, rank, (wrapper) => wrapper.decrypt(mine));
}

export async function shakeHands(rounds: Rounds, offer: Offer): Promise<Agreement> {
  const privateKey = drawPrivateKey();
  const mine = writeHello(offer, createPublicKey(privateKey));
  const hellos = await rounds.next(mine);
  if (hellos.length !== rounds.size || !hellos[rounds.rank].equals(mine))
    refuse('the handshake was changed or replayed');
  for (const [rank, hello] of hellos.entries()) checkHello(hello, rank, mine, offer.job);

  const hostLabels = hellos.map((hello) => hello.readUInt32LE(4));
  const transcript = createHash('sha256').update('sealring handshake').update(Buffer.concat(hellos)).digest();
  if (offer.secret) {
    await proveSecret(rounds, offer.secret, transcript);
  } else if (offer.cipher !== 'none' && new Set(hostLabels).size > 1) {
    refuse('a job on several hosts needs a key');
  }
  return { jobKey: await shareJobKey(rounds, privateKey, hellos, transcript), hostLabels };
}
