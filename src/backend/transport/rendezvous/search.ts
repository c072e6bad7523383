/** Looks for rank 0 until it is there, and keeps the best explanation of why it is not. */

import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import { describePlace, isLoopback, type RendezvousAddress } from '../../links/address.js';
import { failedWith, mostTelling } from '../../links/dial-failure.js';
import { findJobAt, type Greeting, OtherVersion } from '../../links/enquiry.js';
import type { Access } from '../../links/tls.js';
import { QUIET_SECONDS } from './waiter.js';

/** A packet that opens a connection is sent again ever more rarely, so a long wait would miss a host that has come up. */
export const DIAL_SECONDS = 10;
const LONGEST_PAUSE_MS = 500;
/** The less likely places are tried after a delay and a few at a time, since a step may have thousands of hosts. */
const SWEEP = { delayMs: 1000, places: 16, seconds: 2 };

export interface Place {
  readonly host: string;
  readonly port: number;
}

function lessLikelyPlaces({ hosts, port, spareHosts = [], sparePorts = [] }: RendezvousAddress): Place[] {
  const all = [port, ...sparePorts].flatMap((port) => [...hosts, ...spareHosts].map((host) => ({ host, port })));
  return all.slice(hosts.length);
}

export class Search {
  private readonly started = performance.now();
  private readonly lessLikely: Place[];
  /** The last failure at the address itself. */
  private failure: SealringError | undefined;

  constructor(
    private readonly address: RendezvousAddress,
    private readonly access: Access,
    private readonly greeting: Greeting,
  ) {
    this.lessLikely = lessLikelyPlaces(address);
  }

  /** Why rank 0 has not been found. */
  get problem(): string {
    const { failure, address } = this;
    if (!failedWith(failure, 'ECONNREFUSED')) return failure?.message ?? 'no answer yet';
    return address.hosts.every(isLoopback)
      ? 'nothing listens there, so rank 0 has not started, or is on another host, which loopback cannot reach'
      : 'nothing listens there, so rank 0 has not started, is on another host, or was given a loopback address';
  }

  /** Where this job's rank 0 answers, or nothing once `seconds` have passed. */
  async find(seconds: number, signal?: AbortSignal): Promise<Place | undefined> {
    const done = new AbortController();
    setMaxListeners(0, done.signal);
    const stop = (): void => done.abort();
    signal?.addEventListener('abort', stop);
    const searches = [
      this.watchAddress(Math.min(DIAL_SECONDS, 0.9 * seconds), done.signal),
      sleep(Math.min(1000 * seconds, 2 ** 31 - 1), undefined, { signal: done.signal }),
      ...(this.lessLikely.length > 0 ? [this.sweep(done.signal)] : []),
    ];
    try {
      return await Promise.race(searches);
    } finally {
      signal?.removeEventListener('abort', stop);
      stop();
    }
  }

  /** Short at first, when rank 0 is likely to be just behind. */
  pause(signal?: AbortSignal): Promise<void> {
    return sleep(Math.min(LONGEST_PAUSE_MS, 5 + (performance.now() - this.started) / 10), undefined, { signal });
  }

  private async watchAddress(seconds: number, signal: AbortSignal): Promise<Place> {
    const { hosts, port } = this.address;
    const places = hosts.map((host) => ({ host, port }));
    for (; ; await this.pause(signal)) {
      const found = await this.tryAll(places, seconds, signal);
      if (!(found instanceof SealringError)) return found;
      signal.throwIfAborted();
      this.failure = found;
      this.giveUpIfHopeless(found);
    }
  }

  /** Where rank 0 has a choice of places, a stranger in the first of them proves little. */
  private giveUpIfHopeless(error: SealringError): void {
    const hasChoice = this.lessLikely.length > 0;
    if (error instanceof OtherVersion || (error.code === 'ERR_CONFIG' && !hasChoice)) throw error;
    if (error.code !== 'ERR_AUTH' || (hasChoice && performance.now() - this.started < 1000 * QUIET_SECONDS)) return;
    const { rank, host } = this.greeting;
    const place = describePlace(this.address);
    throw new SealringError(
      'ERR_AUTH',
      `rank ${rank} on ${host} does not hold the same key as the rendezvous at ${place}`,
    );
  }

  private async sweep(signal: AbortSignal): Promise<Place> {
    const { lessLikely } = this;
    await sleep(SWEEP.delayMs, undefined, { signal });
    for (;;) {
      for (let at = 0; at < lessLikely.length; at += SWEEP.places) {
        const found = await this.tryAll(lessLikely.slice(at, at + SWEEP.places), SWEEP.seconds, signal);
        if (!(found instanceof SealringError)) return found;
        await this.pause(signal);
      }
    }
  }

  private tryAll(places: readonly Place[], seconds: number, signal: AbortSignal): Promise<Place | SealringError> {
    const attempts = places.map(async (place) => {
      await findJobAt({ hosts: [place.host], port: place.port }, { ...this.access, seconds, signal }, this.greeting);
      return place;
    });
    return Promise.any(attempts).catch(({ errors }: AggregateError) => mostTelling(errors));
  }
}
