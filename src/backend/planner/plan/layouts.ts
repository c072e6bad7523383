/** Regular topologies, for planning and simulating jobs that are not running. */

import { Topology } from './topology.js';

export const MAPPINGS = ['block', 'cyclic', 'scattered'] as const;
export type Mapping = (typeof MAPPINGS)[number];

function setBits(n: number): number {
  return n === 0 ? 0 : (n & 1) + setBits(n >>> 1);
}

/**
 * `block` fills one host after another, and `cyclic` deals ranks out in turn. `scattered` also deals them out, but
 * starts each round at a different host. For powers of two, ranks whose numbers differ in one bit then never share a
 * host, which is the worst case for the flat algorithms.
 */
export function regularTopology(hosts: number, ranksPerHost: number, mapping: Mapping = 'block'): Topology {
  const hostOf = (rank: number): number => {
    if (mapping === 'block') return Math.floor(rank / ranksPerHost);
    return (rank + (mapping === 'scattered' ? setBits(Math.floor(rank / hosts)) : 0)) % hosts;
  };
  return new Topology(Array.from({ length: hosts * ranksPerHost }, (_, rank) => hostOf(rank)));
}
