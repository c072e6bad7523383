/** How a call is cut into slices. Every rank must get the same answer. */

export interface SlicedCall {
  readonly longestBlockBytes: number;
  /** The blocks that one rank may hold at a time. */
  readonly regionsTimesSplit: number;
  readonly sharedSlots: number;
  /** A frame's size as a share of the size of its blocks. */
  readonly wireShare?: number;
  /** Slices are whole multiples of this where they can be, so that elements which share an int8 scale stay together. */
  readonly grainBytes?: number;
}

export interface Windows {
  /** The longest slice of a block, and the longest payload of a segment. */
  readonly segmentBytes: number;
  /** The shared memory that one call may use. */
  readonly sharedBytes: number;
  /** The most slices in flight. */
  readonly depth: number;
}

export interface SliceLimits {
  /** Of one block's slice; 0 if shared memory is too small. */
  readonly longestBytes: number;
  /** A shorter slice is a multiple of this. */
  readonly stepBytes: number;
  /** The most slices in flight. */
  readonly depth: number;
  readonly blockBytesInFlight: number;
}

export interface Slicing {
  /** A multiple of 16, so that it holds whole elements of any type; 0 if shared memory is too small. */
  readonly sliceBytes: number;
  readonly slices: number;
  readonly depth: number;
}

/** Bounds the blocks in flight, and so a rank's scratch and frames, whatever the length of the call. */
const BYTES_IN_FLIGHT = 16 * 2 ** 20;
/** When memory is short, slices get smaller first, so that this many stay in flight. Only then does the depth drop. */
const LEAST_DEPTH = 3;
/** As `kMostSlicesInFlight` in native/engine/call.h. */
const MOST_DEPTH = 48;
const CACHE_LINE = 64;
/** The most that the executor adds to a slot. */
const SLOT_OVERHEAD = 192;

/** The shared memory of one call on a host of `ranks`, unless the limits on System V memory are lower. */
export const usualCallBytes = (ranks: number): number => Math.max(4, ranks) * 2 ** 20;

/** How many slices fit into a call's shared memory at once. The engine begins no more, whatever the depth. */
export const slicesInSharedMemory = (sliceBytes: number, sharedSlots: number, sharedBytes: number): number =>
  Math.max(1, Math.floor(sharedBytes / (sharedSlots * (sliceBytes + SLOT_OVERHEAD))));

/** The limits that the segment, the shared memory and the bound on bytes in flight set, whatever the call's length. */
export function sliceLimits(call: Omit<SlicedCall, 'longestBlockBytes'>, windows: Windows): SliceLimits {
  const blocks = Math.max(1, call.regionsTimesSplit);
  const room = call.sharedSlots > 0 ? windows.sharedBytes / call.sharedSlots : Number.POSITIVE_INFINITY;
  const fitting = Math.max(room / LEAST_DEPTH, Math.min(room, 2 * SLOT_OVERHEAD)) - SLOT_OVERHEAD;
  const limit = Math.min(windows.segmentBytes, BYTES_IN_FLIGHT / LEAST_DEPTH / blocks, fitting);
  const { wireShare = 1, grainBytes = 0 } = call;
  const grain = grainBytes > 16 && grainBytes <= limit ? grainBytes : 16;
  return {
    longestBytes: Math.max(0, Math.floor(limit / grain) * grain),
    stepBytes: Math.max(CACHE_LINE, grain),
    // Narrow frames need more slices to keep as many bytes on the wire.
    depth: Math.min(MOST_DEPTH, Math.round(windows.depth / wireShare)),
    blockBytesInFlight: Math.floor(BYTES_IN_FLIGHT / blocks),
  };
}

/** The equal slices that `Blueprint::Cut` of native/engine/blueprint.cc makes of a call. */
export function cutSlices(call: SlicedCall, windows: Windows): Slicing {
  const { longestBytes, stepBytes, depth, blockBytesInFlight } = sliceLimits(call, windows);
  if (longestBytes === 0) return { sliceBytes: 0, slices: 1, depth: 1 };
  const slices = Math.max(1, Math.ceil(call.longestBlockBytes / longestBytes));
  const steps = Math.max(1, Math.ceil(call.longestBlockBytes / slices / stepBytes));
  const sliceBytes = Math.min(longestBytes, steps * stepBytes);
  return { sliceBytes, slices, depth: Math.min(depth, Math.floor(blockBytesInFlight / sliceBytes)) };
}
