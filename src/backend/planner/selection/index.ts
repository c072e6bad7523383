/** Chooses algorithms. A choice depends only on the constructor's arguments, so all ranks must pass the same. */

import { ALGORITHMS, findAlgorithm } from '../algorithms/index.js';
import { OFFLOAD_STEPS, offloadOf } from '../algorithms/pieces/mha.js';
import { largestHost } from '../algorithms/pieces/subgroups.js';
import { defaultParameters, type LinkFacts, type Parameters } from '../plan/parameters.js';
import { type Cluster, Simulation } from '../plan/simulate.js';
import type { Algorithm, Collective } from '../plan/steps.js';
import type { Topology } from '../plan/topology.js';
import { MhaModel } from './mha-model.js';
import type { Profile, Timing } from './profile.js';

export { defaultProfilePath, loadProfile, type Profile, parseProfile, profileFits } from './profile.js';

export interface ClusterFacts extends Cluster, LinkFacts {
  /** Ignored unless it was measured on this topology. */
  readonly profile?: Profile;
  /** Overrides the profile, and equation 1 of the multi-HCA paper. */
  readonly offloadShare?: number;
  /** Overrides the profile and the facts of the link. */
  readonly parameters?: Parameters;
}

/** Sizes are sorted into classes, two for each doubling. */
const sizeClass = (bytes: number): number => Math.round(2 * Math.log2(Math.max(1, bytes)));
const typicalBytes = (bytes: number): number => 2 ** (sizeClass(bytes) / 2);

/** Times this close count as equal. */
const TIE = 1.001;

function fastest(candidates: readonly Algorithm[], time: (algorithm: Algorithm) => number): Algorithm {
  const times = candidates.map(time);
  const least = Math.min(...times);
  const tied = candidates.filter((_, i) => times[i] <= least * TIE);
  return tied.reduce((best, next) => ((next.preference ?? 0) > (best.preference ?? 0) ? next : best));
}

/**
 * Interpolates between the measured sizes. Outside their range it uses the nearest one, so the algorithms keep their
 * ranking.
 */
function measuredTime(timings: readonly Timing[], name: string, bytes: number): number {
  const above = timings.find((timing) => timing.bytes >= bytes) ?? timings[timings.length - 1];
  const below = timings.findLast((timing) => timing.bytes <= bytes) ?? timings[0];
  const [low, high] = [below.microseconds[name], above.microseconds[name]];
  if (low === undefined || high === undefined) return Number.POSITIVE_INFINITY;
  return above === below ? low : low + ((high - low) * (bytes - below.bytes)) / (above.bytes - below.bytes);
}

/** Chooses for one communicator, and remembers its choices. */
export class Selector {
  readonly mhaModel: MhaModel;
  private readonly cluster: ClusterFacts;
  readonly parameters: Parameters;
  private readonly simulations = new Map<string, Simulation>();
  private readonly choices = new Map<string, Algorithm>();

  constructor(
    private readonly topology: Topology,
    cluster: ClusterFacts,
  ) {
    const rails = Math.max(1, cluster.rails);
    const fits = cluster.profile?.hostOf.join() === topology.hostOf.join();
    this.cluster = { ...cluster, rails, profile: fits ? cluster.profile : undefined };
    this.parameters = cluster.parameters ?? this.cluster.profile?.parameters ?? defaultParameters(cluster);
    this.mhaModel = new MhaModel(topology.hosts.length, largestHost(topology), this.parameters, this.cluster);
  }

  /**
   * The fastest algorithm for a call whose largest input is `bytes`, as measured by `tune` or else as simulated. Its
   * frames are `wireShare` times the size of their elements.
   */
  choose(collective: Collective, bytes: number, wireShare = 1): Algorithm {
    const key = `${collective} ${sizeClass(bytes)} ${wireShare}`;
    const choice = this.choices.get(key) ?? this.best(ALGORITHMS[collective], typicalBytes(bytes), wireShare);
    this.choices.set(key, choice);
    return choice;
  }

  /** `name` is an algorithm's, a family's, or `auto`. */
  resolve(collective: Collective, name: string, bytes: number): Algorithm {
    if (name === 'auto') return this.choose(collective, bytes);
    const family = ALGORITHMS[collective].filter((algorithm) => algorithm.family === name);
    if (family.length === 0) return findAlgorithm(collective, name);
    const size = typicalBytes(bytes);
    const modelled = (algorithm: Algorithm): number =>
      algorithm.mhaPattern
        ? this.mhaModel.inter(algorithm.mhaPattern, size, this.offloadShare(size))
        : this.predict(algorithm, size);
    return fastest(family, this.measured(family, size) ?? modelled);
  }

  /**
   * A number that never falls as `bytes` grows. Between sizes that have the same one, `choose` and `offloadShareOf` give
   * the same answers.
   */
  stepOf(algorithm: Algorithm, bytes: number): number {
    if (!algorithm.offloads) return sizeClass(bytes);
    const gathered = algorithm.collective === 'allreduce' ? bytes / this.topology.size : bytes;
    const tunedRows = this.cluster.profile?.offload?.filter((row) => row.bytes <= gathered).length ?? 0;
    return sizeClass(bytes) + sizeClass(gathered) + tunedRows;
  }

  /** `Job.offloadShare` for a call of `algorithm`. */
  offloadShareOf({ offloads, collective }: Algorithm, bytes: number): number {
    return offloads ? this.offloadShare(bytes, collective) : 0;
  }

  /** The share for an MHA algorithm, in eighths. An allreduce gathers a p-th of its input from each rank. */
  offloadShare(bytes: number, collective: Collective = 'allgather'): number {
    const share =
      this.cluster.offloadShare ?? this.bestShare(collective === 'allreduce' ? bytes / this.topology.size : bytes);
    const { split, offloaded } = offloadOf(share);
    return offloaded / split;
  }

  /** Simulated µs. */
  predict(algorithm: Algorithm, bytes: number, parameters: Parameters = this.parameters, wireShare = 1): number {
    const offloadShare = this.offloadShareOf(algorithm, bytes);
    const narrowFrames = wireShare < 1;
    const key = `${algorithm.collective} ${algorithm.name} ${offloadShare} ${narrowFrames}`;
    const simulation =
      this.simulations.get(key) ??
      new Simulation(algorithm, { topology: this.topology, root: 0, offloadShare, narrowFrames });
    this.simulations.set(key, simulation);
    return simulation.time(bytes, parameters, this.cluster, wireShare);
  }

  private bestShare(bytes: number): number {
    const tuned = this.cluster.profile?.offload ?? [];
    if (tuned.length > 0) return tuned.findLast((row) => row.bytes <= bytes)?.share ?? 0;
    const transfers = largestHost(this.topology) - 1;
    if (!this.parameters.rdma || transfers === 0) return 0;
    // Rounded down, because giving the adapters too much costs P times more than giving them too little, where P is the
    // ranks on a host.
    return (
      Math.floor((OFFLOAD_STEPS * this.mhaModel.offloadedTransfers(typicalBytes(bytes))) / transfers) / OFFLOAD_STEPS
    );
  }

  private measured(candidates: readonly Algorithm[], bytes: number): ((algorithm: Algorithm) => number) | undefined {
    const timings = this.cluster.profile?.timings[candidates[0].collective] ?? [];
    const time = ({ name }: Algorithm): number => measuredTime(timings, name, bytes);
    return timings.length > 0 && candidates.map(time).some(Number.isFinite) ? time : undefined;
  }

  private best(candidates: readonly Algorithm[], bytes: number, wireShare: number): Algorithm {
    if (candidates.length === 1 || this.topology.size === 1) return candidates[0];
    // A profile's timings are of full-width frames, so narrow ones are simulated with its parameters.
    const measured = wireShare === 1 ? this.measured(candidates, bytes) : undefined;
    return fastest(candidates, measured ?? ((algorithm) => this.predict(algorithm, bytes, this.parameters, wireShare)));
  }
}
