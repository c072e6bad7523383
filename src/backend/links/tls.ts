/** Links over TLS 1.3, with a pre-shared key that is derived from the job's secret. No certificate is involved. */

import type { Socket } from 'node:net';
import { connect, createServer, type SecureContextOptions } from 'node:tls';
import { SealringError } from '../../common/errors.js';
import { deriveKey } from '../security/handshake.js';
import { plainAddress } from './devices.js';
import { Link } from './link.js';
import type { Port } from './port.js';

/** OpenSSL ties a pre-shared key to SHA-256, which rules out the suite with AES-256. */
const TLS: SecureContextOptions = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' };
const IDENTITY = 'sealring';
const HANDSHAKE_MS = 10_000;
/** Callers who have not yet proved the key. The oldest makes room for a new one; a real rank dials again. */
const MOST_UNPROVEN = 128;

const keyFor = (secret: Uint8Array, purpose: string): Uint8Array =>
  deriveKey(secret, new Uint8Array(), `link ${purpose}`);

/** Gives `onLink` each caller on `port` that knows the secret and the purpose. The result stops it; links stay open. */
export function acceptLinks(
  port: Pick<Port, 'onTls' | 'reportStranger'>,
  secret: Uint8Array,
  purpose: string,
  onLink: (link: Link) => void,
): () => void {
  const psk = keyFor(secret, purpose);
  const unproven = new Map<string, Socket>();
  const nameOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort}`;
  const server = createServer({
    ...TLS,
    handshakeTimeout: HANDSHAKE_MS,
    pskCallback: (_, identity) => (identity === IDENTITY ? psk : null),
  });
  server.on('tlsClientError', (_, socket) => socket.destroy());
  server.on('secureConnection', (socket) => {
    if (!unproven.delete(nameOf(socket))) socket.destroy();
    else onLink(new Link(socket.setNoDelay()));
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
    psk.fill(0);
  };
}

/**
 * Connects within `seconds`. The error is `ERR_AUTH` if the other end has another key, and otherwise `ERR_PEER_LOST`,
 * with the system's error as its cause.
 */
export function dialLink(
  host: string,
  port: number,
  secret: Uint8Array,
  purpose: string,
  seconds: number,
  signal?: AbortSignal,
): Promise<Link> {
  const psk = keyFor(secret, purpose);
  return new Promise<Link>((resolve, reject) => {
    // With no authority to trust, no certificate can stand in for the key.
    const socket = connect({
      ...TLS,
      host,
      port,
      ca: [],
      checkServerIdentity: () => undefined,
      pskCallback: () => ({ psk, identity: IDENTITY }),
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
    const giveUp = (): void => fail(new SealringError('ERR_PEER_LOST', 'no answer'));
    const timer = setTimeout(giveUp, Math.min(1000 * seconds, 2 ** 31 - 1));
    // A handshake that has begun is finished, or the other end would warn of a stranger.
    const onAbort = (): unknown => socket.connecting && giveUp();
    signal?.addEventListener('abort', onAbort);
    const onError = (cause: NodeJS.ErrnoException): void => {
      const wrongKey = /ALERT_(ILLEGAL_PARAMETER|DECRYPT_ERROR)/.test(cause.code ?? '');
      const problem = wrongKey ? `${host} holds another key at port ${port}` : (cause.code ?? cause.message);
      fail(new SealringError(wrongKey ? 'ERR_AUTH' : 'ERR_PEER_LOST', problem, { cause }));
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
