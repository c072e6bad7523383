/** How a call is cut into slices. Every rank must get the same answer. */

export interface SlicedCall {
  readonly longestBlockBytes: number;
  /** The blocks that one rank may hold at a time. */
  readonly regionsTimesSplit: number;
  readonly sharedSlots: number;
}

export interface Windows {
  /** The longest slice of a block, and the longest payload of a segment. */
  readonly segmentBytes: number;
  /** The shared memory that one call may use. */
  readonly sharedBytes: number;
  /** The most slices in flight. */
  readonly depth: number;
}

export interface Slicing {
  /** A multiple of 16, so that it holds whole elements of any type; 0 if shared memory is too small. */
  readonly sliceBytes: number;
  readonly slices: number;
  readonly depth: number;
}

/** Bounds the blocks in flight, and so a rank's scratch and frames, whatever the length of the call. */
const BYTES_IN_FLIGHT = 16 * 2 ** 20;
/** Slices shrink to keep this many in flight, before depth is given up. */
const LEAST_DEPTH = 3;
/** The most that the executor adds to a slot. */
const SLOT_OVERHEAD = 192;

/** The shared memory of one call on a host of `ranks`, where /dev/shm has room. */
export const usualCallBytes = (ranks: number): number => Math.max(4, ranks) * 2 ** 20;

export function cutSlices(call: SlicedCall, windows: Windows): Slicing {
  const blocks = Math.max(1, call.regionsTimesSplit);
  const room = call.sharedSlots > 0 ? windows.sharedBytes / call.sharedSlots : Number.POSITIVE_INFINITY;
  const fitting = Math.max(room / LEAST_DEPTH, Math.min(room, 2 * SLOT_OVERHEAD)) - SLOT_OVERHEAD;
  const limit = Math.min(windows.segmentBytes, BYTES_IN_FLIGHT / LEAST_DEPTH / blocks, fitting);
  const longest = Math.max(0, Math.floor(limit / 16) * 16);
  if (longest === 0) return { sliceBytes: 0, slices: 1, depth: 1 };

  const slices = Math.max(1, Math.ceil(call.longestBlockBytes / longest));
  const sliceBytes = Math.min(longest, Math.max(1, Math.ceil(call.longestBlockBytes / slices / 64)) * 64);
  const depth = Math.min(windows.depth, Math.floor(BYTES_IN_FLIGHT / blocks / sliceBytes));
  return { sliceBytes, slices, depth };
}
