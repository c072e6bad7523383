/**
 * Equations 1 to 7 of the multi-HCA paper (§4), in µs. The paper sends plaintext, so with encryption T_H gains the
 * time to seal and to open.
 */

import { ceilLog2 } from '../algorithms/pieces/patterns.js';
import { microseconds, type Parameters } from '../plan/parameters.js';
import type { Cluster } from '../plan/simulate.js';

/** `hosts` is the paper's N, `ranksPerHost` its P, and `bytes` a rank's M. */
export class MhaModel {
  constructor(
    private readonly hosts: number,
    private readonly ranksPerHost: number,
    private readonly parameters: Parameters,
    private readonly cluster: Cluster,
  ) {}

  /** T_H: over all rails, in `messages` messages. */
  adapterTime(bytes: number, messages = 1): number {
    const { network, messaging, cipher } = this.parameters;
    const ends = microseconds(messaging, bytes, messages);
    const sealing = this.cluster.encrypted ? microseconds(cipher, bytes, messages) : 0;
    return microseconds(network, bytes / this.cluster.rails, messages) + 2 * (ends + sealing);
  }

  /** T_C: a copy that `copiers` ranks make at once. Their congestion factor is how far they overload the memory. */
  copyTime(bytes: number, copiers: number): number {
    const { sharedMemory, hostBandwidth } = this.parameters;
    return microseconds(sharedMemory, bytes * Math.max(1, (copiers * sharedMemory.bandwidth) / hostBandwidth));
  }

  /** Equation 1: d, the transfers that each rank hands to the adapters. */
  offloadedTransfers(bytes: number): number {
    const copy = this.copyTime(bytes, this.ranksPerHost);
    return (copy * (this.ranksPerHost - 1)) / (this.adapterTime(bytes) * this.ranksPerHost + copy);
  }

  /** Equation 2, with `share` of the P−1 transfers offloaded. */
  intra(bytes: number, share: number): number {
    const transfers = this.ranksPerHost - 1;
    const copying = transfers * (1 - share) * this.copyTime(bytes, this.ranksPerHost);
    return this.copyTime(bytes, 1) + Math.max(copying, this.ranksPerHost * transfers * share * this.adapterTime(bytes));
  }

  /** Equations 3 and 4: the leaders' exchange. */
  exchange(pattern: 'rd' | 'ring', bytes: number): number {
    const rounds = pattern === 'rd' ? ceilLog2(this.hosts) : this.hosts - 1;
    return this.adapterTime((this.hosts - 1) * bytes * this.ranksPerHost, rounds);
  }

  /** Equation 5: a leader copies a chunk in, and the other ranks copy it out. */
  broadcast(chunkBytes: number): number {
    if (this.ranksPerHost === 1) return 0;
    return this.copyTime(chunkBytes, 1) + this.copyTime(chunkBytes, this.ranksPerHost - 1);
  }

  /** Equations 6 and 7: the whole all-gather, bound by the wire or else by copying out. */
  inter(pattern: 'rd' | 'ring', bytes: number, share: number): number {
    if (this.hosts === 1) return this.intra(bytes, share);
    const chunk = bytes * this.ranksPerHost;
    const [nextOnWire, lastChunk] = pattern === 'rd' ? [2 * chunk, (chunk * this.hosts) / 2] : [chunk, chunk];
    if (this.broadcast(chunk) > this.adapterTime(nextOnWire)) {
      return this.adapterTime(chunk) + (this.hosts - 1) * this.broadcast(chunk);
    }
    return this.intra(bytes, share) + this.exchange(pattern, bytes) + this.broadcast(lastChunk);
  }
}
