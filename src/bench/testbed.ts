import { usableCoreCount } from '../common/cores.js';
import {
  coresOfEachRank,
  delayInMicroseconds,
  type Emulation,
  type Placement,
  parseLayout,
  railRates,
} from '../launch/index.js';
import { figure, layoutText } from './results/format.js';
import { groupBy } from './statistics.js';
import { TESTBEDS, type TestbedName } from './studies/names.js';

/** Emulated hosts and their links. Every contestant of a comparison runs on the same one. */
export interface Testbed extends Emulation {
  hostOfRank: readonly number[];
  /** Leaves all cores open to all ranks, even where they outnumber them. */
  sharedCores?: boolean;
}

/** The testbed in the launcher's terms. */
export const placementOf = (testbed: Testbed): Placement => ({ kind: 'emulated', required: true, ...testbed });

/** The cores to which the launcher confines each rank, if it does. Every other contestant gets the same. */
export const coresOfRanks = (testbed: Testbed): number[][] | undefined => coresOfEachRank(placementOf(testbed));

/** One of the testbeds of the headline table. */
export function namedTestbed(name: TestbedName): Testbed {
  const { layout, ...links } = TESTBEDS[name];
  return { hostOfRank: parseLayout(layout), ...links };
}

/** How many ranks each host has. */
export function ranksOfEachHost({ hostOfRank }: Testbed): number[] {
  return [...groupBy(hostOfRank, (host) => host).values()].map((ranks) => ranks.length);
}

/** Whether the testbed has more than one host, and so any use for its links. */
export const hasNetwork = (testbed: Testbed): boolean => ranksOfEachHost(testbed).length > 1;

/** Whether ranks must take turns on this machine's cores. */
export const outnumbersCores = ({ hostOfRank }: Testbed): boolean => hostOfRank.length > usableCoreCount();

/** Bits per second over all of a host's rails, or infinity if one of them is unshaped. */
export function totalRate(links: Emulation): number {
  return railRates(links).reduce((sum, bits) => sum + (bits || Number.POSITIVE_INFINITY), 0);
}

/** As in `2 + 2 Gbit/s`, or `200 Mbit/s, 50 ms round trip`. */
export function linkText(links: Emulation): string {
  const rates = railRates(links);
  const [unit, scale] = Math.max(...rates) >= 1e9 ? ['Gbit/s', 1e9] : ['Mbit/s', 1e6];
  const speeds = rates.map((bits) => (bits ? figure(bits / scale) : 'unshaped')).join(' + ');
  const roundTrip = roundTripSeconds(links);
  return `${speeds}${rates.some(Boolean) ? ` ${unit}` : ''}${roundTrip ? `, ${figure(1000 * roundTrip)} ms round trip` : ''}`;
}

/** The time that the emulated distance adds to a round trip. */
export function roundTripSeconds(links: Emulation): number {
  return 2e-6 * delayInMicroseconds(links.latency);
}

/** As in `2×2`. */
export const testbedLayout = (testbed: Testbed): string => layoutText(ranksOfEachHost(testbed));

/** As in `2×2, 10 Gbit/s`. */
export function testbedText(testbed: Testbed): string {
  const layout = testbedLayout(testbed);
  return hasNetwork(testbed) ? `${layout}, ${linkText(testbed)}` : layout;
}
