/**
 * Prices plans with Hockney parameters. A few ranks stand for all, so that 1,024 ranks cost little more than four.
 *
 * One slice takes its latencies, its processor time and its time on the wire, one after another. Further slices
 * overlap, so each adds only the time of the busiest resource: a core, the machine's cores, its memory or its rails.
 */

import { totalOf } from '../calls/lengths.js';
import { type Pipeline, pipelineFor } from '../transport/pipeline.js';
import { regionCount, regionsInInput } from './blocks.js';
import { microseconds, type Parameters } from './parameters.js';
import { cutSlices, usualCallBytes } from './slicing.js';
import type { Algorithm, Job, Shape } from './steps.js';
import { Tally } from './tally.js';

export interface Cluster {
  readonly rails: number;
  readonly encrypted: boolean;
  /** Ranks that share one machine's `cores`: more than a host's, where hosts are emulated. */
  readonly machineRanks?: number;
  readonly cores?: number;
}

type Piped = Cluster & Pipeline;

/** A rank's tally, in blocks, and how many of its host's ranks it stands for. */
interface Sample {
  readonly tally: Tally;
  readonly ranks: number;
}

/** The first, second and last rank of the root's host, the next, the largest and the smallest, unless those are alike. */
function sampleHosts(algorithm: Algorithm, job: Job): Sample[][] {
  const { hosts, hostOf } = job.topology;
  const bySize = hosts.toSorted((a, b) => a.length - b.length);
  const chosen = new Set([hosts[hostOf[job.root]]]);
  if (algorithm.collective === 'broadcast' || algorithm.collective === 'reduce') {
    chosen.add(hosts[(hostOf[job.root] + 1) % hosts.length]);
  }
  for (const extreme of [bySize[0], bySize[bySize.length - 1]]) {
    if (![...chosen].some((ranks) => ranks.length === extreme.length)) chosen.add(extreme);
  }
  return [...chosen].map((ranks) =>
    [...new Set([0, Math.min(1, ranks.length - 1), ranks.length - 1])].map((i) => ({
      tally: new Tally(algorithm.plan(job, ranks[i]), (blocks) => blocks.length),
      ranks: i === 1 ? Math.max(1, ranks.length - 2) : 1,
    })),
  );
}

function processorTime(tally: Tally, blockBytes: number, parameters: Parameters, cluster: Piped): number {
  const messaging = (blocks: number): number => {
    const bytes = blocks * blockBytes;
    return microseconds(parameters.messaging, bytes, Math.max(1, Math.ceil(bytes / cluster.segmentBytes)));
  };
  const framedBytes = (tally.sealed + tally.opened) * blockBytes;
  return (
    totalOf(tally.sends.map(messaging)) +
    totalOf(tally.recvs.map(messaging)) +
    (cluster.encrypted
      ? microseconds(parameters.cipher, framedBytes, tally.seals + tally.opens)
      : microseconds(parameters.sharedMemory, framedBytes, 0)) +
    microseconds(parameters.sharedMemory, tally.copied * blockBytes, tally.waits) +
    microseconds(parameters.reduction, tally.reduced * blockBytes, tally.reductions)
  );
}

/** µs for one slice on one host: from start to end, and of the busiest resource. */
function priceSlice(samples: Sample[], blockBytes: number, parameters: Parameters, cluster: Piped): [number, number] {
  const overHost = (amount: (tally: Tally) => number): number => totalOf(samples.map((s) => s.ranks * amount(s.tally)));
  const busy = (tally: Tally): number => processorTime(tally, blockBytes, parameters, cluster);
  const { machineRanks = 0, cores = 0 } = cluster;
  /** The other ranks on a rank's core. */
  const sharers = cores > 0 ? Math.max(0, machineRanks / cores - 1) : 0;

  const waiting = ({ networkRounds, allRounds }: Tally): number => {
    // A rank that ends by signalling leaves others with one more wait.
    const rounds = allRounds.inward + (allRounds.last === 'outward' ? 1 : 0);
    return (
      networkRounds.inward * parameters.network.latency +
      Math.max(0, rounds - networkRounds.inward) * parameters.sharedMemory.latency +
      rounds * sharers * parameters.contextSwitch
    );
  };
  const touched = overHost((tally) => tally.copied + tally.reduced + tally.sealed + tally.opened);
  const busiest = Math.max(...samples.map(({ tally }) => busy(tally)));
  // The busiest rank shares its core with any of the others, as nothing pins it beside the idle.
  const others = (machineRanks * overHost(busy)) / overHost(() => 1) - busiest;
  const work = Math.max(
    busiest + (sharers > 0 ? (sharers * Math.max(0, others)) / (machineRanks - 1) : 0),
    (touched * blockBytes) / (parameters.hostBandwidth * 1000),
  );
  const carried = Math.max(
    overHost((tally) => totalOf(tally.sends)),
    overHost((tally) => totalOf(tally.recvs)),
  );
  const wire = microseconds(parameters.network, carried * blockBytes, 0) / cluster.rails;
  return [Math.max(...samples.map(({ tally }) => waiting(tally))) + work + wire, Math.max(work, wire)];
}

/** One algorithm on one job, ready to be priced at any size. */
export class Simulation {
  private readonly hosts: Sample[][];
  private readonly shape: Shape;
  /** Those that one rank handles. */
  private readonly regions: number;
  private readonly hostCount: number;
  private readonly ranksPerHost: number;
  private readonly blocksInInput: number;

  constructor(algorithm: Algorithm, job: Job) {
    this.hosts = sampleHosts(algorithm, job);
    this.shape = algorithm.shape(job);
    this.regions = Math.min(regionCount(algorithm.collective, job.topology.size), 2 * job.topology.size);
    this.hostCount = job.topology.hosts.length;
    this.ranksPerHost = Math.max(...job.topology.hosts.map((ranks) => ranks.length));
    this.blocksInInput = regionsInInput(algorithm.collective, job.topology.size) * this.shape.split;
  }

  /** µs for a call whose largest input is `bytes`. */
  time(bytes: number, parameters: Parameters, cluster: Cluster): number {
    const piped = { ...cluster, ...pipelineFor({ hosts: this.hostCount, rails: cluster.rails }) };
    const blockBytes = bytes / this.blocksInInput;
    const { sliceBytes, slices, depth } = cutSlices(
      {
        longestBlockBytes: Math.ceil(blockBytes),
        regionsTimesSplit: this.regions * this.shape.split,
        sharedSlots: this.shape.sharedSlots,
      },
      { ...piped, sharedBytes: usualCallBytes(this.ranksPerHost) },
    );
    if (sliceBytes === 0) return Number.POSITIVE_INFINITY;
    const times = this.hosts.map((samples) => {
      const [first, busiest] = priceSlice(samples, blockBytes / slices, parameters, piped);
      return first + (slices - 1) * Math.max(busiest, first / depth);
    });
    return Math.max(...times);
  }
}
