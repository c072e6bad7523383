/** Links over TLS 1.3, with a pre-shared key that is derived from the job's secret. No certificate is involved. */

import { isIP, type Socket } from 'node:net';
import { connect, createServer, type SecureContextOptions } from 'node:tls';
import { SealringError } from '../../common/errors.js';
import { deriveKey, PROTOCOL_VERSION } from '../security/handshake.js';
import { digestOf, type JobId } from '../security/job.js';
import { plainAddress } from './devices.js';
import { DialFailure, STALLED } from './dial-failure.js';
import { Link } from './link.js';
import type { Port } from './port.js';

/** OpenSSL ties a pre-shared key to SHA-256, which rules out the suite with AES-256. */
const TLS: SecureContextOptions = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' };
const HANDSHAKE_MS = 10_000;
/** Callers who have not yet proved the key. The oldest makes room for a new one; a real rank dials again. */
const MOST_UNPROVEN = 128;

/** The kinds of job. The words go into keys that other releases derive too. */
export const PURPOSES = { fixed: 'rendezvous', elastic: 'elastic 1' } as const;

/** What both ends of a link must have in common. */
export interface Access {
  readonly secret: Uint8Array;
  readonly purpose: string;
  /** Absent for an enquiry (enquiry.ts), which any job and any version may make. */
  readonly job?: JobId;
}

const identityFor = (job: JobId | undefined): string => (job ? 'sealring job' : 'sealring');

function keyFor({ secret, purpose, job }: Access): Uint8Array {
  if (job) return deriveKey(secret, digestOf(job), `link ${purpose}, version ${PROTOCOL_VERSION}`);
  return deriveKey(secret, new Uint8Array(), `link ${purpose}`);
}

export interface Callers {
  /** One that has proved the secret and the job. */
  onMember(link: Link): void;
  /** One that has proved the secret alone. */
  onEnquiry(link: Link): void;
}

/** Hands each caller on `port` that proves a key to `callers`. The result stops it; links stay open. */
export function acceptLinks(
  port: Pick<Port, 'onTls' | 'reportStranger'>,
  access: Required<Access>,
  callers: Callers,
): () => void {
  const doors = [
    { identity: identityFor(access.job), psk: keyFor(access), admit: callers.onMember },
    { identity: identityFor(undefined), psk: keyFor({ ...access, job: undefined }), admit: callers.onEnquiry },
  ];
  const doorOf = new WeakMap<Socket, (typeof doors)[number] | undefined>();
  const unproven = new Map<string, Socket>();
  const nameOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort}`;
  const server = createServer({
    ...TLS,
    handshakeTimeout: HANDSHAKE_MS,
    pskCallback(socket, identity) {
      // A caller may offer several identities. The last one asked about is the one that it has to prove.
      const door = doors.find((each) => each.identity === identity);
      doorOf.set(socket, door);
      return door?.psk ?? null;
    },
  });
  server.on('tlsClientError', (_, socket) => socket.destroy());
  server.on('secureConnection', (socket) => {
    const door = doorOf.get(socket);
    if (!door || !unproven.delete(nameOf(socket))) socket.destroy();
    else door.admit(new Link(socket.setNoDelay()));
  });
  const stopHandling = port.onTls((socket) => {
    const name = nameOf(socket);
    const address = plainAddress(socket.remoteAddress ?? 'an unknown address');
    socket
      .on('error', () => {})
      .on('close', () => {
        if (unproven.get(name) === socket && unproven.delete(name)) port.reportStranger(address);
      });
    if (unproven.size >= MOST_UNPROVEN) {
      const [[oldestName, oldest]] = unproven;
      unproven.delete(oldestName);
      oldest.destroy();
      port.reportStranger(address);
    }
    unproven.set(name, socket);
    server.emit('connection', socket);
  });
  return () => {
    stopHandling();
    for (const socket of unproven.values()) socket.destroy();
    unproven.clear();
    for (const { psk } of doors) psk.fill(0);
  };
}

/** Connects within `seconds`. The error is `ERR_AUTH` if the other end has another key, and otherwise a `DialFailure`. */
export function dialLink(
  host: string,
  port: number,
  access: Access,
  seconds: number,
  signal?: AbortSignal,
): Promise<Link> {
  const psk = keyFor(access);
  return new Promise<Link>((resolve, reject) => {
    // With no authority to trust, no certificate can stand in for the key.
    const socket = connect({
      ...TLS,
      host,
      port,
      ca: [],
      checkServerIdentity: () => undefined,
      pskCallback: () => ({ psk, identity: identityFor(access.job) }),
    });
    const settle = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    };
    const fail = (error: SealringError): void => {
      settle();
      socket.destroy();
      reject(error);
    };
    let silence = isIP(host) ? 'ETIMEDOUT' : 'EAI_AGAIN';
    socket.once('lookup', () => (silence = 'ETIMEDOUT')).once('connect', () => (silence = STALLED));
    const giveUp = (): void => fail(new DialFailure(silence));
    const timer = setTimeout(giveUp, Math.min(1000 * seconds, 2 ** 31 - 1));
    // A handshake that has begun is finished, or the other end would warn of a stranger.
    const onAbort = (): unknown => socket.connecting && giveUp();
    signal?.addEventListener('abort', onAbort);
    const onError = (cause: NodeJS.ErrnoException): void => {
      const reason = cause.code ?? cause.message;
      if (!/ALERT_(ILLEGAL_PARAMETER|DECRYPT_ERROR)/.test(reason)) fail(new DialFailure(reason, { cause }));
      else fail(new SealringError('ERR_AUTH', `${host} holds another key at port ${port}`, { cause }));
    };
    socket.on('error', onError);
    socket.once('secureConnect', () => {
      // OpenSSL counts a handshake by pre-shared key as a resumed session.
      if (!socket.isSessionReused())
        return fail(new SealringError('ERR_AUTH', `${host} proved no key at port ${port}`));
      settle();
      resolve(new Link(socket.off('error', onError).setNoDelay()));
    });
  }).finally(() => psk.fill(0));
}
