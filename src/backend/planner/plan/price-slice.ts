/** What one slice costs on one host: processor time, time on the wire, and waiting. */

import { microseconds, type Parameters } from './parameters.js';
import type { Tally } from './tally.js';

export interface Resources {
  readonly rails: number;
  readonly encrypted: boolean;
  /** How many ranks share `cores`. Where hosts are emulated, these belong to several hosts. */
  readonly machineRanks?: number;
  readonly cores?: number;
}

export interface SampleRank {
  /** In blocks. */
  readonly tally: Tally;
  /** How many ranks of its host do the same work, including this one. */
  readonly standsFor: number;
}

export interface SliceSizes {
  readonly blockBytes: number;
  /** A frame's size as a share of the size of its blocks. */
  readonly wireShare: number;
  readonly segmentBytes: number;
  /** The size of one packet. A frame that is longer costs an acknowledgement of its own. */
  readonly packetBytes?: number;
}

/** In µs. */
export interface SlicePrice {
  /** From start to end, with no other slice in flight. */
  readonly alone: number;
  /** The time of the busiest resource: a core, the host's memory or its rails. */
  readonly busiest: number;
}

/** A write to shared memory must first take its cache lines from another core, which costs this many copies more. */
const PUBLISHING_COPIES = 2;

const sum = (terms: readonly number[]): number => terms.reduce((total, term) => total + term, 0);

function processorTime(tally: Tally, sizes: SliceSizes, parameters: Parameters, encrypted: boolean): number {
  const { blockBytes, wireShare, segmentBytes, packetBytes = Number.POSITIVE_INFINITY } = sizes;
  const messageTime = (blocks: number): number => {
    const bytes = blocks * blockBytes * wireShare;
    // TCP sends the acknowledgement of a single packet along with the answer. Several packets get a separate one.
    const acknowledgements = bytes > packetBytes ? 1 : 0;
    return microseconds(parameters.messaging, bytes, Math.max(1, Math.ceil(bytes / segmentBytes)) + acknowledgements);
  };
  const framedBytes = (tally.sealed + tally.opened) * blockBytes;
  // Narrowing or widening an element costs about as much as adding it.
  const convertedBytes = wireShare < 1 ? framedBytes : 0;
  return (
    sum([...tally.sends, ...tally.recvs].map(messageTime)) +
    (encrypted
      ? microseconds(parameters.cipher, framedBytes * wireShare, tally.seals + tally.opens)
      : microseconds(parameters.sharedMemory, framedBytes * wireShare, 0)) +
    microseconds(
      parameters.sharedMemory,
      (tally.copied + PUBLISHING_COPIES * tally.published) * blockBytes,
      tally.waits,
    ) +
    microseconds(parameters.reduction, tally.reduced * blockBytes + convertedBytes, tally.reductions)
  );
}

/** Each round costs a latency. Where ranks share a core, it also costs a turn on that core for each of the others. */
function waitingTime(tally: Tally, parameters: Parameters, hostRanks: number, othersOnCore: number): number {
  const { networkRounds, allRounds, relayedRecvs } = tally;
  // A rank whose last act is to signal leaves its neighbours with one more round to wait for.
  const rounds = allRounds.inward + (allRounds.last === 'outward' ? 1 : 0);
  // A block that is relayed crosses the network once for every host's worth of ranks that it passes.
  const crossings = networkRounds.inward + relayedRecvs / hostRanks;
  return (
    crossings * parameters.network.latency +
    Math.max(0, rounds - crossings) * parameters.sharedMemory.latency +
    rounds * othersOnCore * parameters.contextSwitch
  );
}

/** Prices one slice on the host whose ranks are sampled in `ranks`. */
export function priceSlice(
  ranks: readonly SampleRank[],
  sizes: SliceSizes,
  parameters: Parameters,
  { rails, encrypted, machineRanks = 0, cores = 0 }: Resources,
): SlicePrice {
  const overHost = (amount: (tally: Tally) => number): number =>
    sum(ranks.map(({ tally, standsFor }) => standsFor * amount(tally)));
  const greatest = (amount: (tally: Tally) => number): number => Math.max(...ranks.map(({ tally }) => amount(tally)));
  const busy = (tally: Tally): number => processorTime(tally, sizes, parameters, encrypted);
  const hostRanks = overHost(() => 1);
  const othersOnCore = cores > 0 ? Math.max(0, machineRanks / cores - 1) : 0;

  // Ranks are not pinned, so those that share the busiest rank's core are taken to be average ones.
  const busiestRank = greatest(busy);
  const allOthers = Math.max(0, (machineRanks * overHost(busy)) / hostRanks - busiestRank);
  const coreTime = busiestRank + (othersOnCore > 0 ? (othersOnCore * allOthers) / (machineRanks - 1) : 0);
  const touchedBlocks = overHost((tally) => tally.copied + tally.reduced + tally.sealed + tally.opened);
  const work = Math.max(coreTime, (touchedBlocks * sizes.blockBytes) / (parameters.hostBandwidth * 1000));

  const carriedBlocks = Math.max(
    overHost((tally) => sum(tally.sends)),
    overHost((tally) => sum(tally.recvs)),
  );
  const wire = microseconds(parameters.network, carriedBlocks * sizes.blockBytes * sizes.wireShare, 0) / rails;

  // Senders that share a core take turns, so one's frame is on the wire while the next one seals.
  const senders = overHost((tally) => Math.min(1, tally.sends.length));
  const turns = Math.max(1, Math.min(senders, 1 + othersOnCore));
  const hiddenLatency = Math.min(parameters.network.latency, work - work / turns);
  const busiest = Math.max(work, wire);
  const waiting = greatest((tally) => waitingTime(tally, parameters, hostRanks, othersOnCore));
  return { alone: waiting - hiddenLatency + busiest + Math.min(work, wire) / turns, busiest };
}
