/** Which device of one host talks to which of another. */

import { BlockList, isIPv6 } from 'node:net';
import { addressOf, type Device } from '../links/devices.js';

export type Pair = readonly [mine: Device, theirs: Device];

const familyOf = (cidr: string): 'ipv4' | 'ipv6' => (isIPv6(addressOf(cidr)) ? 'ipv6' : 'ipv4');

const networks = new Map<string, BlockList>();

function holds(network: string, cidr: string): boolean {
  let list = networks.get(network);
  if (!list) {
    list = new BlockList();
    list.addSubnet(addressOf(network), Number(network.split('/')[1] ?? 32), familyOf(network));
    networks.set(network, list);
  }
  return list.check(addressOf(cidr), familyOf(cidr));
}

const sameFamily = (a: string, b: string): boolean => familyOf(a) === familyOf(b);
const sameNetwork = (a: string, b: string): boolean => sameFamily(a, b) && holds(a, b) && holds(b, a);

function findAddress(from: Device, to: Device, fits: (a: string, b: string) => boolean): string | undefined {
  return to.cidrs.find((theirs) => from.cidrs.some((mine) => fits(mine, theirs)));
}

/** The address of `to` on a network that the two share, or else its first of a family that they share. */
export function addressToDial(from: Device, to: Device): string {
  return addressOf(findAddress(from, to, sameNetwork) ?? findAddress(from, to, sameFamily) ?? '');
}

/** Both ends get the same pairs, as long as both put the same side first. */
function pairUp(first: readonly Device[], second: readonly Device[]): Pair[] {
  const pairs: Pair[] = [];
  const match = (fits: (a: Device, b: Device) => boolean): void => {
    for (const a of first) {
      if (pairs.some(([taken]) => taken === a)) continue;
      const b = second.find((b) => a.rdma === b.rdma && fits(a, b) && !pairs.some(([, taken]) => taken === b));
      if (b) pairs.push([a, b]);
    }
  };
  match((a, b) => (a.rdma ? a.name === b.name : findAddress(a, b, sameNetwork) !== undefined));
  // Hosts with no network in common may still be routed to each other; the connection check will tell.
  const routed = !pairs.some(([a]) => !a.rdma);
  match((a, b) => a.rdma || (routed && findAddress(a, b, sameFamily) !== undefined));
  return pairs;
}

export function pairDevices(mine: readonly Device[], theirs: readonly Device[], iAmFirst: boolean): Pair[] {
  return iAmFirst ? pairUp(mine, theirs) : pairUp(theirs, mine).map(([their, my]) => [my, their]);
}

/** An address that several machines have is a bridge to their own containers, whatever its name. */
export function withoutSharedAddresses(offers: readonly { machine: number; devices: readonly Device[] }[]): Device[][] {
  const machinesOf = new Map<string, Set<number>>();
  for (const { machine, devices } of offers) {
    for (const address of devices.flatMap(({ cidrs }) => cidrs.map(addressOf))) {
      machinesOf.set(address, (machinesOf.get(address) ?? new Set<number>()).add(machine));
    }
  }
  return offers.map(({ devices }) =>
    devices
      .map((device) => ({
        ...device,
        cidrs: device.cidrs.filter((cidr) => machinesOf.get(addressOf(cidr))?.size === 1),
      }))
      .filter(({ rdma, cidrs }) => rdma || cidrs.length > 0),
  );
}
