/** Where a rendezvous is. */

import { isIP, isIPv6 } from 'node:net';

export interface RendezvousAddress {
  /** Names or addresses of one host. A rank uses the first that answers. */
  readonly hosts: readonly string[];
  readonly port: number;
  /** Other hosts on which rank 0 may be, where a scheduler does not say. */
  readonly spareHosts?: readonly string[];
  /** Rank 0 takes the first of these if `port`, which the user did not choose, is in use. */
  readonly sparePorts?: readonly number[];
  /** Other hosts may have to reach rank 0, even if `hosts` is written as loopback. */
  readonly isOpen?: boolean;
  /** What to tell the user when ranks do not come. */
  readonly advice?: string;
}

export const isPort = (port: number): boolean => Number.isInteger(port) && port >= 1 && port <= 65535;

/** Reads `alpha:7300`, `[fd00::1]:7300` or `10.0.0.1,alpha:7300`. Nothing if the text is none of these. */
export function parseAddress(text: string): RendezvousAddress | undefined {
  const [, list, port] = /^(?:tcp:\/\/)?(.+):(\d+)\/?$/.exec(text.trim()) ?? [];
  if (!list || !isPort(Number(port))) return undefined;
  const hosts = list.split(',').map((host) => host.trim().replace(/^\[(.*)\]$/, '$1'));
  return hosts.every((host) => isIP(host) || /^[^\s:/@[\]]+$/.test(host)) ? { hosts, port: Number(port) } : undefined;
}

export function formatAddress({ hosts, port }: RendezvousAddress): string {
  return `${hosts.map((host) => (isIPv6(host) ? `[${host}]` : host)).join()}:${port}`;
}

export const describePlace = ({ hosts, port }: RendezvousAddress): string => `port ${port} of ${hosts.join(' or ')}`;

export const isLoopback = (host: string): boolean =>
  host === 'localhost' || host === '::1' || (isIP(host) !== 0 && host.startsWith('127.'));

/** The address to listen on: only loopback for a rendezvous that is written as loopback, and otherwise all. */
export function listeningAddress({ hosts, isOpen }: RendezvousAddress): string {
  if (isOpen || hosts.length > 1 || !isLoopback(hosts[0])) return '';
  return hosts[0] === 'localhost' ? '127.0.0.1' : hosts[0];
}
