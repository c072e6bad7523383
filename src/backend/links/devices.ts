/** This host's network devices. */

import { readdirSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { SealringError } from '../../common/errors.js';

export interface Device {
  /** As UCX names it: `eth0` or `mlx5_0:1`. */
  readonly name: string;
  readonly rdma: boolean;
  /** Its addresses with their prefixes, as in `10.0.0.1/24`, IPv4 first; none for RDMA. */
  readonly cidrs: readonly string[];
  /** As the `rails` setting names it, if it does. */
  readonly railName?: string;
  /** Why `auto` passes it over, if it does. */
  readonly unfit?: 'loopback' | 'container bridge' | 'down';
}

const CONTAINER_BRIDGE = /^(docker|br-[0-9a-f]{12}|virbr|lx[cd]br|cni|podman|flannel|kube-|cilium_)/;

function readOr<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

const entriesOf = (folder: string): string[] => readOr(() => readdirSync(folder).sort(), []);

function rdmaDevices(): Device[] {
  return entriesOf('/sys/class/infiniband').flatMap((adapter) =>
    entriesOf(`/sys/class/infiniband/${adapter}/ports`).map((port): Device => {
      const state = readOr(() => readFileSync(`/sys/class/infiniband/${adapter}/ports/${port}/state`, 'utf8'), '');
      return {
        name: `${adapter}:${port}`,
        rdma: true,
        cidrs: [],
        unfit: state.includes('ACTIVE') ? undefined : 'down',
      };
    }),
  );
}

function tcpDevices(): Device[] {
  // Node lists only links that are up, with a carrier.
  const live = readOr(networkInterfaces, {});
  return [...new Set([...Object.keys(live), ...entriesOf('/sys/class/net')])].sort().map((name): Device => {
    // A link-local address means nothing without the name of the caller's own interface.
    const addresses = (live[name] ?? [])
      .filter(({ scopeid }) => !scopeid)
      .sort((a, b) => a.family.localeCompare(b.family));
    const [address] = addresses;
    const unfit = !address
      ? 'down'
      : address.internal
        ? 'loopback'
        : CONTAINER_BRIDGE.test(name)
          ? 'container bridge'
          : undefined;
    return { name, rdma: false, cidrs: addresses.map(({ address, cidr }) => cidr ?? address), unfit };
  });
}

/** The longest packet of a network interface, or undefined if it is not one. */
export const mtuOf = (name: string): number | undefined =>
  readOr(() => Number(readFileSync(`/sys/class/net/${name}/mtu`, 'utf8')), undefined);

export function listDevices(): Device[] {
  return [...rdmaDevices(), ...tcpDevices()];
}

export function findDevices(names: readonly string[], devices: readonly Device[]): Device[] {
  return names.map((name) => {
    const device = devices.find((candidate) => candidate.name === name);
    if (device && device.unfit !== 'down') return device;
    const usable = devices.filter(({ unfit }) => unfit !== 'down').map((candidate) => candidate.name);
    const problem = device ? 'is down or has no IP address' : 'does not exist';
    throw new SealringError('ERR_CONFIG', `the rail ${name} ${problem}; this host has ${usable.join(', ')}`);
  });
}

export const addressOf = (cidr: string): string => cidr.split('/')[0];

/** A socket that takes both families shows an IPv4 peer as `::ffff:a.b.c.d`. */
export const plainAddress = (address: string): string => address.replace(/^::ffff:(?=\d+\.)/, '');

/** The addresses at which other hosts may reach this one. */
export function ownAddresses(): string[] {
  return tcpDevices().flatMap(({ unfit, cidrs }) => (unfit ? [] : cidrs.map(addressOf)));
}
