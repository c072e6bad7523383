/** Where this process listens, and how it reaches another. */

import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import {
  dialAny,
  type Link,
  listen,
  listeningAddress,
  machineName,
  ownAddresses,
  type Port,
  type RendezvousAddress,
} from '../../backend/links/index.js';
import type { Contact } from '../membership/messages.js';
import type { ElasticSettings } from '../settings.js';
import { PURPOSE } from './wire.js';

const DIAL_SECONDS = 8;
/** The head start of each of a host's addresses over the next. */
const STAGGER_MS = 200;
/** How many ports a rank tries, starting from SEALRING_PORT. Earlier ranks on its host may have taken some. */
const PORTS_TRIED = 64;

const isLoopback = (address: string): boolean => address === '::1' || address.startsWith('127.');

/**
 * Unless told otherwise, every rank tries the rendezvous's port on its own host, so that a latecomer can name any
 * host with that one port. It does no harm if that takes the port from rank 0, which then dials it like the others.
 */
function portsToTry({ rendezvous, rank, port, localRank = 0 }: ElasticSettings): number[] {
  if (port === undefined) return [rendezvous.port, 0];
  const range = Array.from({ length: PORTS_TRIED }, (_, offset) => port + localRank + offset);
  return [...(rank === 0 ? [rendezvous.port] : []), ...range.filter((each) => each <= 65535)];
}

function listenOnFirstFree([number, ...others]: number[], address: string, quiet: boolean): Port {
  try {
    return listen(number, address, quiet);
  } catch (error) {
    if (others.length === 0) throw error;
    return listenOnFirstFree(others, address, quiet);
  }
}

export function listenAs(settings: ElasticSettings): { port: Port; contact: Contact } {
  const { rendezvous, rank, logLevel } = settings;
  const address = listeningAddress(rendezvous);
  const port = listenOnFirstFree(portsToTry(settings), address, logLevel === 'error' || logLevel === 'silent');
  // The name by which the others found rank 0 may be all that leads to it from outside its network.
  const publicNames = rank === 0 && port.number === rendezvous.port ? rendezvous.hosts : [];
  const contact: Contact = {
    id: randomBytes(8).toString('hex'),
    host: hostname(),
    network: machineName(),
    addresses: address ? [address] : [...new Set([...publicNames, ...ownAddresses()])],
    port: port.number,
    startingRank: rank,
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

export const dialDelegate = (address: RendezvousAddress, secret: Uint8Array): Promise<Link> =>
  dialAny(address, { secret, purpose: PURPOSE, seconds: DIAL_SECONDS, staggerMs: STAGGER_MS });

/** Whether a host has answered that nothing listens on the port. */
export const isRefusal = (error: unknown): boolean =>
  ((error as Error).cause as NodeJS.ErrnoException | undefined)?.code === 'ECONNREFUSED';
