/** What the simulator knows of a machine. docs/simulation.md gives the source of each figure. */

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

export const microseconds = ({ latency, bandwidth }: Hockney, bytes: number, times = 1): number =>
  times * latency + bytes / (bandwidth * 1000);

const tcp: Parameters = {
  network: { latency: 5, bandwidth: 2.4 },
  messaging: { latency: 5, bandwidth: 8 },
  sharedMemory: { latency: 0.15, bandwidth: 40 },
  cipher: { latency: 0.05, bandwidth: 18 },
  reduction: { latency: 0.02, bandwidth: 12 },
  hostBandwidth: 60,
  contextSwitch: 5,
  rdma: false,
};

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

export const MACHINES = {
  tcp: { layout: [2, 2], rails: 1, parameters: tcp },
  rdma: { layout: [2, 2], rails: 1, parameters: { ...infiniband(100, tcp.hostBandwidth), cipher: tcp.cipher } },
  noleland: { layout: [8, 16], rails: 1, parameters: infiniband(100, copyBandwidth(12, 2666)) },
  bridges2: { layout: [16, 64], rails: 1, parameters: infiniband(200, copyBandwidth(16, 3200)) },
  thor: { layout: [32, 32], rails: 2, parameters: infiniband(100, copyBandwidth(8, 2400)) },
} satisfies Record<string, { layout: [hosts: number, ranksPerHost: number]; rails: number; parameters: Parameters }>;
