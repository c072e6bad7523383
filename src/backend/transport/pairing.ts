/** Which device of one host talks to which of another. */

import type { Device } from './devices.js';

export type Pair = readonly [mine: Device, theirs: Device];

const addressOf = (device: Device): string => device.cidr.split('/')[0];

function networkOf(device: Device): string {
  const prefix = Number(device.cidr.split('/')[1]);
  const address = addressOf(device)
    .split('.')
    .reduce((bits, byte) => bits * 256 + Number(byte), 0);
  return `${Math.floor(address / 2 ** (32 - prefix))}/${prefix}`;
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
  match((a, b) => (a.rdma ? a.name === b.name : networkOf(a) === networkOf(b)));
  // Hosts with no network in common may still be routed to each other; the connection check will tell.
  const routed = !pairs.some(([a]) => !a.rdma);
  match((a) => a.rdma || routed);
  return pairs;
}

export function pairDevices(mine: readonly Device[], theirs: readonly Device[], iAmFirst: boolean): Pair[] {
  return iAmFirst ? pairUp(mine, theirs) : pairUp(theirs, mine).map(([their, my]) => [my, their]);
}

/** An address that several machines have is a bridge to their own containers, whatever its name. */
export function withoutSharedAddresses(offers: readonly { machine: number; devices: readonly Device[] }[]): Device[][] {
  const machinesOf = new Map<string, Set<number>>();
  for (const { machine, devices } of offers) {
    for (const device of devices) {
      machinesOf.set(addressOf(device), (machinesOf.get(addressOf(device)) ?? new Set<number>()).add(machine));
    }
  }
  return offers.map(({ devices }) =>
    devices.filter((device) => device.rdma || machinesOf.get(addressOf(device))?.size === 1),
  );
}
