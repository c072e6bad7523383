import { setTimeout as sleep } from 'node:timers/promises';
import type { RendezvousAddress } from './address.js';
import { failedWith, STALLED } from './dial-failure.js';
import type { Link } from './link.js';
import { type Access, dialLink } from './tls.js';

export interface Dialling extends Access {
  /** How long to wait for each address. */
  readonly seconds: number;
  /** The head start of each address over the next. By default all are dialled at once. */
  readonly staggerMs?: number;
  readonly signal?: AbortSignal;
}

/**
 * Dials every address of one host, keeps the first link and gives up the others. If none works, it throws `ERR_AUTH`
 * if any address held another key, else the error of one that took the connection, else that of the first.
 */
export async function dialAny({ hosts, port }: RendezvousAddress, dialling: Dialling): Promise<Link> {
  const { seconds, staggerMs = 0, signal } = dialling;
  const others = new AbortController();
  const stop = (): void => others.abort();
  signal?.addEventListener('abort', stop);
  const dials = hosts.map(async (host, index) => {
    if (index * staggerMs > 0) await sleep(index * staggerMs, undefined, { signal: others.signal });
    return dialLink(host, port, dialling, seconds, others.signal);
  });
  try {
    const first = await Promise.any(dials);
    for (const dial of dials) dial.then((link) => link === first || link.close()).catch(() => {});
    return first;
  } catch (error) {
    const { errors } = error as AggregateError;
    const reached = errors.find(({ code }) => code === 'ERR_AUTH') ?? errors.find((each) => failedWith(each, STALLED));
    throw reached ?? errors[0] ?? new Error('it has no address');
  } finally {
    signal?.removeEventListener('abort', stop);
    stop();
  }
}
