/**
 * Predicts how long a call takes. It reads the real plans of a few ranks that stand for all the others, so that 1,024
 * ranks cost little more than four, and cuts the call into slices as the engine does.
 *
 * The first slice takes its full time. Later slices overlap with it, so each adds only the time of the busiest
 * resource, unless so few may be in flight that they wait for one another.
 */

import { regionCount, regionsInInput } from './blocks.js';
import { planFor } from './narrowing.js';
import type { Parameters } from './parameters.js';
import { type Pipeline, pipelineFor } from './pipeline.js';
import { priceSlice, type Resources, type SampleRank } from './price-slice.js';
import { cutSlices, slicesInSharedMemory, usualCallBytes } from './slicing.js';
import type { Algorithm, Job, Shape } from './steps.js';
import { Tally } from './tally.js';

export interface Cluster extends Resources {
  /** The running job's pipeline. The default is what a job with these hosts and rails would get. */
  readonly pipeline?: Pipeline;
  /** The links' MTU, where frames go by TCP. */
  readonly packetBytes?: number;
}

/** The hosts to simulate: the root's, the next one if data flows from or to the root, a largest and a smallest. */
function sampleHosts({ collective }: Algorithm, { topology, root }: Job): (readonly number[])[] {
  const { hosts, hostOf } = topology;
  const bySize = hosts.toSorted((a, b) => a.length - b.length);
  const chosen = new Set([hosts[hostOf[root]]]);
  if (collective === 'broadcast' || collective === 'reduce') chosen.add(hosts[(hostOf[root] + 1) % hosts.length]);
  for (const extreme of [bySize[0], bySize[bySize.length - 1]]) {
    if (![...chosen].some((ranks) => ranks.length === extreme.length)) chosen.add(extreme);
  }
  return [...chosen];
}

/** A host's first and last rank often have special duties. The second stands for all those between them. */
function sampleRanks(algorithm: Algorithm, job: Job, ranks: readonly number[]): SampleRank[] {
  return [...new Set([0, Math.min(1, ranks.length - 1), ranks.length - 1])].map((i) => ({
    tally: new Tally(planFor(algorithm, job, ranks[i]), (blocks) => blocks.length),
    standsFor: i === 1 ? Math.max(1, ranks.length - 2) : 1,
  }));
}

/** One algorithm on one job, ready to be priced at any size. */
export class Simulation {
  private readonly hosts: SampleRank[][];
  private readonly shape: Shape;
  private readonly regionsPerRank: number;
  private readonly hostCount: number;
  private readonly ranksPerHost: number;
  private readonly blocksInInput: number;

  constructor(algorithm: Algorithm, job: Job) {
    const { size, hosts } = job.topology;
    this.hosts = sampleHosts(algorithm, job).map((ranks) => sampleRanks(algorithm, job, ranks));
    this.shape = algorithm.shape(job);
    this.regionsPerRank = Math.min(regionCount(algorithm.collective, size), 2 * size);
    this.hostCount = hosts.length;
    this.ranksPerHost = Math.max(...hosts.map((ranks) => ranks.length));
    this.blocksInInput = regionsInInput(algorithm.collective, size) * this.shape.split;
  }

  /**
   * The µs that a call takes whose largest input is `bytes`. Its frames are `wireShare` times the size of their
   * elements.
   */
  time(bytes: number, parameters: Parameters, cluster: Cluster, wireShare = 1): number {
    const pipeline = cluster.pipeline ?? pipelineFor({ ...cluster, hosts: this.hostCount });
    const blockBytes = bytes / this.blocksInInput;
    const { split, sharedSlots } = this.shape;
    const sharedBytes = usualCallBytes(this.ranksPerHost);
    const { sliceBytes, slices, depth } = cutSlices(
      {
        longestBlockBytes: Math.ceil(blockBytes),
        regionsTimesSplit: this.regionsPerRank * split,
        sharedSlots,
        wireShare,
      },
      { ...pipeline, sharedBytes },
    );
    if (sliceBytes === 0) return Number.POSITIVE_INFINITY;
    const inFlight = Math.min(depth, slicesInSharedMemory(sliceBytes, sharedSlots, sharedBytes));
    // In a stream of slices, acknowledgements are part of the rate.
    const packetBytes = slices === 1 ? cluster.packetBytes : undefined;
    const sizes = { blockBytes: blockBytes / slices, wireShare, segmentBytes: pipeline.segmentBytes, packetBytes };
    const times = this.hosts.map((ranks) => {
      const { alone, busiest } = priceSlice(ranks, sizes, parameters, cluster);
      return alone + (slices - 1) * Math.max(busiest, alone / inFlight);
    });
    return Math.max(...times);
  }
}
