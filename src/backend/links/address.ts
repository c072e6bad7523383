/** Where a rendezvous is. */

import { isIP, isIPv6 } from 'node:net';

export interface RendezvousAddress {
  /** Names or addresses of one host. A rank uses the first that answers. */
  readonly hosts: readonly string[];
  readonly port: number;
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

/** The address to listen on: only loopback for a rendezvous that is written as loopback, and otherwise all. */
export function listeningAddress({ hosts }: RendezvousAddress): string {
  if (hosts.length > 1) return '';
  if (hosts[0] === 'localhost') return '127.0.0.1';
  return hosts[0] === '::1' || (isIP(hosts[0]) && hosts[0].startsWith('127.')) ? hosts[0] : '';
}
