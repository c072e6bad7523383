/** What the simulator knows of a machine. */

/** Hockney's model: n bytes take `latency` µs, plus n at `bandwidth` GB/s. */
export interface Hockney {
  readonly latency: number;
  readonly bandwidth: number;
}

export interface Parameters {
  /** One rail, shared by a host's ranks. */
  readonly network: Hockney;
  /** The processor's part in sending a message, and again in receiving it. */
  readonly messaging: Hockney;
  /** The latency of a signal, and one core's copying. */
  readonly sharedMemory: Hockney;
  /** One core's sealing, or opening. */
  readonly cipher: Hockney;
  readonly reduction: Hockney;
  /** GB/s that all of a host's cores can copy together. */
  readonly hostBandwidth: number;
  /** µs until a waiting rank runs again, where ranks outnumber cores. */
  readonly contextSwitch: number;
  /** The adapters move data without the processor, so that offloading to them can pay. */
  readonly rdma: boolean;
}

/** The time of `bytes` in all, moved in `times` operations. */
export const microseconds = ({ latency, bandwidth }: Hockney, bytes: number, times = 1): number =>
  times * latency + bytes / (bandwidth * 1000);

/** Estimated on two cores, with hosts joined by virtual Ethernet. `sealring tune` fits them to a real cluster. */
const tcp: Parameters = {
  network: { latency: 5, bandwidth: 2.4 },
  messaging: { latency: 5, bandwidth: 8 },
  sharedMemory: { latency: 0.05, bandwidth: 40 },
  cipher: { latency: 0.05, bandwidth: 18 },
  reduction: { latency: 0.02, bandwidth: 12 },
  hostBandwidth: 60,
  contextSwitch: 5,
  rdma: false,
};

/**
 * The all-gather paper measured 88 % of the link's rate and 5.5 GB/s of AES-GCM on Noleland. The latencies and the
 * other speeds of one core are assumed. Nothing is fitted to the papers' tables.
 */
const infiniband = (gigabits: number, hostBandwidth: number): Parameters => ({
  network: { latency: 1, bandwidth: (gigabits / 8) * 0.88 },
  messaging: { latency: 0.25, bandwidth: 1000 },
  sharedMemory: { latency: 0.2, bandwidth: 10 },
  cipher: { latency: 0.25, bandwidth: 5.5 },
  reduction: { latency: 0.02, bandwidth: 8 },
  hostBandwidth,
  contextSwitch: tcp.contextSwitch,
  rdma: true,
});

/** A copy crosses the memory bus three times: it reads the source, and reads and writes the target. */
const copyBandwidth = (channels: number, megatransfers: number): number => (channels * megatransfers * 8) / 1000 / 3;

/**
 * The papers give their clusters' link rates, and the memory speeds of Noleland and Thor. The numbers of memory
 * channels, and DDR4-3200 on Bridges-2, are assumed.
 */
export const MACHINES = {
  tcp: { layout: [2, 2], rails: 1, parameters: tcp },
  rdma: { layout: [2, 2], rails: 1, parameters: { ...infiniband(100, tcp.hostBandwidth), cipher: tcp.cipher } },
  noleland: { layout: [8, 16], rails: 1, parameters: infiniband(100, copyBandwidth(12, 2666)) },
  bridges2: { layout: [16, 64], rails: 1, parameters: infiniband(200, copyBandwidth(16, 3200)) },
  thor: { layout: [32, 32], rails: 2, parameters: infiniband(100, copyBandwidth(8, 2400)) },
} satisfies Record<string, { layout: [hosts: number, ranksPerHost: number]; rails: number; parameters: Parameters }>;

/** What a job knows of the links between its hosts without a profile. */
export interface LinkFacts {
  readonly rdma?: boolean;
  /** Between the two hosts that are farthest apart. */
  readonly roundTripSeconds?: number;
  /** Of one rail, between the two hosts with the slowest link. */
  readonly bytesPerSecond?: number;
}

/**
 * A measured round trip below this mostly reflects scheduling while the ranks start, and says little about the link.
 */
const LEAST_ROUND_TRIP_SECONDS = 0.5e-3;

/**
 * Measurements differ from run to run. Rounding them keeps that from changing the algorithm, and so the last bits of a
 * sum, in most cases.
 */
const nearestPowerOfTwo = (value: number): number => 2 ** Math.round(Math.log2(value));

/** The parameters for a cluster that has no profile. */
export function defaultParameters({ rdma, roundTripSeconds = 0, bytesPerSecond = 0 }: LinkFacts): Parameters {
  const usual = MACHINES[rdma ? 'rdma' : 'tcp'].parameters;
  const isDistant = roundTripSeconds >= LEAST_ROUND_TRIP_SECONDS;
  const network = {
    latency: isDistant ? nearestPowerOfTwo((roundTripSeconds / 2) * 1e6) : usual.network.latency,
    bandwidth: bytesPerSecond > 0 ? nearestPowerOfTwo(bytesPerSecond) / 1e9 : usual.network.bandwidth,
  };
  return { ...usual, network };
}
