/** How long segments are, and how many slices are in flight. */

import type { Windows } from '../plan/slicing.js';
import type { Settings } from '../settings.js';
import type { Topology } from '../topology.js';

const UCX_SEGMENT_BYTES = 128 * 1024;
/** Under Open MPI's eager limit of 64 KiB, past which every message costs a round trip. */
const MPI_SEGMENT_BYTES = 60 * 1024;

/** What buffers must hold, which is settled before the rails are known. */
export function largestSegment({ segmentBytes }: Settings): number {
  return Math.max(UCX_SEGMENT_BYTES, segmentBytes ?? 0);
}

export function pipelineFor(
  { segmentBytes }: Settings,
  rails: { readonly usesMpi: boolean; readonly count: number },
  topology: Topology,
): Omit<Windows, 'sharedBytes'> {
  const overMpi = rails.usesMpi && topology.hosts.length > 1;
  return {
    segmentBytes: segmentBytes ?? (overMpi ? MPI_SEGMENT_BYTES : UCX_SEGMENT_BYTES),
    // Striping needs enough in flight to keep the fastest rail busy while a slice waits on the slowest.
    depth: rails.count > 1 ? 48 : 4,
  };
}
