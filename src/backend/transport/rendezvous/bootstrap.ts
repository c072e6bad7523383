/** The bootstrap that needs no MPI: rank 0 listens at an address that all ranks know, and the others dial it. */

import { setTimeout as sleep } from 'node:timers/promises';
import { SealringError } from '../../../common/errors.js';
import { Log } from '../../../common/log.js';
import { listeningAddress, type RendezvousAddress } from '../../links/address.js';
import { greetingOf, OtherVersion } from '../../links/enquiry.js';
import { listenOnFirstFree, type Port } from '../../links/port.js';
import { type Access, acceptLinks, PURPOSES } from '../../links/tls.js';
import { readJobSecret } from '../../security/key-file.js';
import type { Bootstrap } from '../bootstrap.js';
import type { Settings } from '../settings.js';
import { Guest } from './guest.js';
import { Hub } from './hub.js';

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

/**
 * A second rank 0 would wait for ever at a port that nobody dials. So it dials the rendezvous, to be told of the first,
 * or of another job. A scheduler that leaves the place open starts only one rank 0.
 */
async function findRival(
  meeting: Meeting,
  access: Access,
  seconds: number,
  signal?: AbortSignal,
): Promise<SealringError | undefined> {
  const { rendezvous: address, size } = meeting;
  if (address.spareHosts?.length || address.sparePorts?.length) return undefined;
  const greeting = greetingOf(0, size, meeting);
  const error = await Guest.arrive({ address, access, greeting, seconds, signal }).catch((error) => error);
  return error instanceof SealringError && (error.code === 'ERR_CONFIG' || error instanceof OtherVersion)
    ? error
    : undefined;
}

async function openPort(meeting: Meeting, access: Access, quiet: boolean): Promise<Port> {
  const { port, sparePorts = [] } = meeting.rendezvous;
  try {
    return listenOnFirstFree([port, ...sparePorts], listeningAddress(meeting.rendezvous), quiet);
  } catch (error) {
    const rival = await findRival(meeting, access, RIVAL_SECONDS);
    if (rival) throw rival;
    if (!(error instanceof SealringError) || !/in use/.test(error.message)) throw error;
    const remedy =
      'another job or program has that port, so choose another with --port, SEALRING_PORT or the rendezvous';
    throw new SealringError(error.code, `${error.message}; ${remedy}`, { cause: error });
  }
}

function adviceAt({ address }: Port, { advice }: RendezvousAddress): string {
  const loopback =
    address && `it listens on loopback alone (${address}), so for ranks on other hosts give it this host's name`;
  return [loopback, advice].flatMap((text) => (text ? `; ${text}` : [])).join('');
}

async function host(meeting: Meeting, access: Required<Access>, quiet: boolean): Promise<Bootstrap> {
  const { rendezvous, startTimeout } = meeting;
  const greeting = greetingOf(0, meeting.size, meeting);
  const port = await openPort(meeting, access, quiet);
  const hub = new Hub(greeting);
  const stopAccepting = acceptLinks(port, access, {
    onMember: (link) => hub.admit(link),
    onEnquiry: (link) => hub.answer(link),
  });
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
    .then(() => findRival(meeting, access, startTimeout, search.signal))
    .then((rival) => rival && hub.waiter.fail(rival))
    .catch(() => {});
  try {
    const place = `port ${port.number} of ${greeting.host}`;
    const addresses = await hub.gather(startTimeout, place, adviceAt(port, rendezvous), new Log(meeting.logLevel));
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

/** Resolves once every rank has come and proved the secret and the job. */
export async function meet(meeting: Meeting, quiet: boolean): Promise<Bootstrap> {
  const { rendezvous: address, rank, size, startTimeout: seconds, job, launch } = meeting;
  const secret = readJobSecret(meeting, 'a rendezvous');
  const access = { secret, purpose: PURPOSES.fixed, job: { job, launch } };
  try {
    if (rank === 0) return await host(meeting, access, quiet);
    const [greeting, log] = [greetingOf(rank, size, meeting), new Log(meeting.logLevel)];
    const { guest, addresses } = await Guest.arrive({ address, access, greeting, seconds, log });
    return bootstrapOver(meeting, guest, addresses);
  } finally {
    secret.fill(0);
  }
}
