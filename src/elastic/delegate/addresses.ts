/** Where this process listens, and how it reaches another. */

import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import {
  dialAny,
  findJobAt,
  greetingOf,
  isLoopback,
  type Link,
  listeningAddress,
  listenOnFirstFree,
  machineName,
  ownAddresses,
  type Port,
  PURPOSES,
  type RendezvousAddress,
} from '../../backend/links/index.js';
import type { JobId } from '../../backend/security/job.js';
import type { Contact } from '../membership/messages.js';
import type { ElasticSettings } from '../settings.js';

const DIAL_SECONDS = 8;
/** The head start of each of a host's addresses over the next. */
const STAGGER_MS = 200;
/** How many ports a rank tries, starting from SEALRING_PORT. Earlier ranks on its host may have taken some. */
const PORTS_TRIED = 64;

/**
 * Unless told otherwise, every rank tries the rendezvous's port on its own host, so that a latecomer can name any
 * host with that one port. It does no harm if that takes the port from rank 0, which then dials it like the others.
 */
function portsToTry({ rendezvous, rank, port, localRank = 0 }: ElasticSettings): number[] {
  if (port === undefined) return [rendezvous.port, 0];
  const range = Array.from({ length: PORTS_TRIED }, (_, offset) => port + localRank + offset);
  return [...(rank === 0 ? [rendezvous.port] : []), ...range.filter((each) => each <= 65535)];
}

export function listenAs(settings: ElasticSettings): { port: Port; contact: Contact } {
  const { rendezvous, rank, logLevel } = settings;
  const address = listeningAddress(rendezvous);
  const port = listenOnFirstFree(portsToTry(settings), address, logLevel === 'error' || logLevel === 'silent');
  // The name by which the others found rank 0 may be all that leads to it from outside its network.
  const publicNames =
    rank === 0 && port.number === rendezvous.port ? rendezvous.hosts.filter((host) => !isLoopback(host)) : [];
  const contact: Contact = {
    id: randomBytes(8).toString('hex'),
    host: hostname(),
    network: machineName(),
    addresses: address ? [address] : [...new Set([...publicNames, ...ownAddresses()])],
    port: port.number,
    startingRank: rank,
    startingSize: rank === undefined ? undefined : settings.size,
  };
  return { port, contact };
}

/** Adds the address that a process was seen to call from. Behind NAT, that is the one at which it can be reached. */
export function withAddress(contact: Contact, seenAt: string): Contact {
  if (!seenAt || isLoopback(seenAt)) return contact;
  return { ...contact, addresses: [...new Set([seenAt, ...contact.addresses])] };
}

const OWN_NETWORK = machineName();

export function addressOf({ network, addresses, port }: Contact): RendezvousAddress {
  if (network !== OWN_NETWORK || addresses.some(isLoopback)) return { hosts: addresses, port };
  return { hosts: ['127.0.0.1'], port };
}

const DIALLING = { purpose: PURPOSES.elastic, seconds: DIAL_SECONDS, staggerMs: STAGGER_MS };

export const dialDelegate = (address: RendezvousAddress, secret: Uint8Array, job: JobId): Promise<Link> =>
  dialAny(address, { ...DIALLING, secret, job });

/** The job at the rendezvous. It must be `own`, unless `isWanted` decides. */
export function askRendezvous(
  { rendezvous, rank = 0, size = 0 }: ElasticSettings,
  secret: Uint8Array,
  own: Partial<JobId>,
  isWanted?: (found: JobId) => boolean,
): Promise<JobId> {
  return findJobAt(rendezvous, { ...DIALLING, secret }, greetingOf(rank, size, own), isWanted);
}
