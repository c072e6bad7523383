/** The bootstrap that needs no MPI: rank 0 listens at an address that all ranks know, and the others dial it. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import { listeningAddress, type RendezvousAddress } from '../../links/address.js';
import { listen, type Port } from '../../links/port.js';
import { acceptLinks } from '../../links/tls.js';
import { readJobSecret } from '../../security/key-file.js';
import type { Bootstrap } from '../bootstrap.js';
import type { Settings } from '../settings.js';
import { Guest } from './guest.js';
import { Hub } from './hub.js';
import { type Greeting, greetingOf, PURPOSE } from './messages.js';

/** For this long after the start, a process that claims a taken rank is told so. Then the port speaks no more TLS. */
const LATECOMERS_MS = 30_000;
const RIVAL_SECONDS = 2;

type Meeting = Settings & {
  readonly rendezvous: RendezvousAddress;
  readonly rank: number;
  readonly size: number;
};

function bootstrapOver({ rank, size }: Meeting, side: Hub | Guest, addresses: readonly string[]): Bootstrap {
  return {
    kind: 'rendezvous',
    rank,
    size,
    async exchange(mine, seconds) {
      const parts = await side.exchange(Buffer.from(mine).toString('base64'), seconds);
      return parts.map((part) => Buffer.from(part, 'base64'));
    },
    addressesOf: (peer) => (addresses[peer] ? [addresses[peer]] : []),
    afterStart: () => side.close(),
    close: () => side.close(),
  };
}

/** A second rank 0 would wait for ever at a port that nobody dials. So it dials the rendezvous, to be told of the first. */
async function findRival(
  meeting: Meeting,
  secret: Uint8Array,
  greeting: Greeting,
  seconds: number,
  signal?: AbortSignal,
): Promise<SealringError | undefined> {
  const error = await Guest.arrive(meeting.rendezvous, secret, greeting, seconds, signal).catch((error) => error);
  return error instanceof SealringError && error.code === 'ERR_CONFIG' ? error : undefined;
}

async function host(meeting: Meeting, secret: Uint8Array, quiet: boolean): Promise<Bootstrap> {
  const { rendezvous, startTimeout } = meeting;
  const greeting = greetingOf(0, meeting.size);
  let port: Port;
  try {
    port = listen(rendezvous.port, listeningAddress(rendezvous), quiet);
  } catch (error) {
    throw (await findRival(meeting, secret, greeting, RIVAL_SECONDS)) ?? error;
  }
  const hub = new Hub(greeting);
  const stopAccepting = acceptLinks(port, secret, PURPOSE, (link) => hub.admit(link));
  let timer: NodeJS.Timeout | undefined;
  const stopListening = (): void => {
    clearTimeout(timer);
    stopAccepting();
    port.close();
  };
  const close = (): void => {
    hub.close();
    stopListening();
  };
  const search = new AbortController();
  sleep(1000 * RIVAL_SECONDS, undefined, { signal: search.signal })
    .then(() => findRival(meeting, secret, greeting, startTimeout, search.signal))
    .then((rival) => rival && hub.waiter.fail(rival))
    .catch(() => {});
  try {
    const addresses = await hub.gather(startTimeout, `port ${rendezvous.port} of ${greeting.host}`);
    const sharesPort = meeting.port === undefined || meeting.port === port.number;
    if (sharesPort) timer = setTimeout(stopListening, LATECOMERS_MS).unref();
    else stopListening();
    return { ...bootstrapOver(meeting, hub, addresses), port: sharesPort ? port : undefined, close };
  } catch (error) {
    close();
    throw error;
  } finally {
    search.abort();
  }
}

/** Resolves once every rank has come and proved the job's secret. */
export async function meet(meeting: Meeting, quiet: boolean): Promise<Bootstrap> {
  const { rendezvous, rank, size, startTimeout } = meeting;
  const secret = readJobSecret(meeting, 'a rendezvous');
  try {
    if (rank === 0) return await host(meeting, secret, quiet);
    const { guest, addresses } = await Guest.arrive(rendezvous, secret, greetingOf(rank, size), startTimeout);
    return bootstrapOver(meeting, guest, addresses);
  } finally {
    secret.fill(0);
  }
}
