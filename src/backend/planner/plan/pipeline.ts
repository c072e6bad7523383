/** How long segments are, and how many slices are in flight. Each choice stands below with its reason. */

import type { Windows } from './slicing.js';

export type Pipeline = Omit<Windows, 'sharedBytes'>;

export interface Circumstances {
  readonly hosts: number;
  readonly rails: number;
  /** Whether any frame between hosts goes by the bootstrap's own rail. */
  readonly usesFallback?: boolean;
  readonly roundTripSeconds?: number;
  readonly smallCaches?: boolean;
}

const KIB = 1024;
/**
 * The payload that fits one packet of TCP's segmentation offload at any usual MTU. A little more would cost a second
 * packet.
 */
const PACKET = 61 * KIB;
/** With one rail the processor is the limit, so segments are as long as the cache allows, to save system calls. */
const ONE_RAIL: Pipeline = { segmentBytes: 6 * PACKET, depth: 3 };
/** Those segments would push each other out of small caches, such as a first-generation EPYC's. */
const SMALL_CACHE: Pipeline = { segmentBytes: 2 * PACKET, depth: 6 };
/** Enough in flight to keep the fastest rail busy while a slice waits on the slowest. */
const STRIPED: Pipeline = { segmentBytes: 2 * PACKET, depth: 48 };
/** Under Open MPI's eager limit of 64 KiB, past which every message costs a round trip. */
const OVER_MPI: Pipeline = { segmentBytes: 60 * KIB, depth: 8 };
/** Past this round trip, three slices would not keep a link of 10 Gbit/s busy. */
const LONG_ROUND_TRIP_SECONDS = 0.5e-3;
/**
 * As much in flight as a rank may hold. TCP decides how much of it is on the wire, from the bandwidth and delay that it
 * measures.
 */
const LONG_LINK: Pipeline = { segmentBytes: 3 * PACKET, depth: 48 };
const ONE_HOST: Pipeline = { segmentBytes: 128 * KIB, depth: 8 };

/** The longest segment that buffers must hold. They are allocated before the rails, and so the pipeline, are known. */
export function largestSegment({ segmentBytes }: { segmentBytes?: number }): number {
  return Math.max(ONE_RAIL.segmentBytes, segmentBytes ?? 0);
}

export function pipelineFor({
  hosts,
  rails,
  usesFallback,
  roundTripSeconds = 0,
  smallCaches,
}: Circumstances): Pipeline {
  if (hosts === 1) return ONE_HOST;
  if (usesFallback) return OVER_MPI;
  if (roundTripSeconds > LONG_ROUND_TRIP_SECONDS) return LONG_LINK;
  if (rails > 1) return STRIPED;
  return smallCaches ? SMALL_CACHE : ONE_RAIL;
}
