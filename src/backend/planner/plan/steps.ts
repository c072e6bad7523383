/**
 * The language of plans.
 *
 * A call's data is a row of **regions**, each cut into `split` near-equal **blocks**; block `region * split + i` is
 * piece i of its region.
 *
 * | Collective | Regions | `input` holds | `output` holds |
 * | --- | --- | --- | --- |
 * | allreduce | one | all | all |
 * | reduce | one | all | all, on the root only |
 * | broadcast | one | all, on the root only | all, on the other ranks |
 * | allgather | one per rank | its own | all |
 * | gather | one per rank | its own | all, on the root only |
 * | scatter | one per rank | all, on the root only | its own |
 * | reduceScatter | one per rank | all | its own |
 * | alltoall | `from * size + to` | those from it | those to it |
 * | barrier | none | | |
 *
 * A plan knows no lengths. The executor cuts every block into **slices** that stay in cache, and runs the plan once
 * per slice, several slices at a time, each with its own scratch, shared slots, frames and counters. Within a slice,
 * steps run strictly in order: `wait` and `recv` block, `send` does not.
 *
 * A block of `input` may be the same memory as that block of `output`, and `input` is never written.
 * No rank may finish before it has heard from every rank, directly or not, by `wait` or `open`. That bounds how far
 * a sender runs ahead, and lets every rank notice a call whose arguments differ.
 */

import type { Topology } from './topology.js';

export type Collective =
  'allreduce' | 'allgather' | 'broadcast' | 'reduce' | 'reduceScatter' | 'gather' | 'scatter' | 'alltoall' | 'barrier';

/** `scratch` is private to a rank; `shared` is one row of slots for the whole host. */
export type Space = 'input' | 'output' | 'scratch' | 'shared';

/** Block b lies in slot `base + b`. `base` may be negative, and is 0 for `input` and `output`. */
export interface Place {
  readonly space: Space;
  readonly base: number;
}

/** Blocks, possibly none, sealed together by `origin`. `id` enters the nonce, so an origin seals each id once. */
export interface Frame {
  readonly origin: number;
  /** Below 2^24. */
  readonly id: number;
  readonly blocks: readonly number[];
}

export type Step =
  /** With `narrows`, the copy is rounded as a narrow frame would round it, and `to` may be `from`. */
  | {
      readonly kind: 'copy';
      readonly blocks: readonly number[];
      readonly from: Place;
      readonly to: Place;
      readonly narrows?: boolean;
    }
  /** to = from ⊕ onto. Every ⊕ commutes bit for bit, but does not associate. `to` may be either operand. */
  | {
      readonly kind: 'reduce';
      readonly blocks: readonly number[];
      readonly from: Place;
      readonly onto: Place;
      readonly to: Place;
    }
  /** Raises this rank's counter to `stage`. Stages rise from 1 and stay below 2^20. */
  | { readonly kind: 'signal'; readonly stage: number }
  /** Blocks until the counter of `peer`, a rank on this host, is at least `stage`. */
  | { readonly kind: 'wait'; readonly peer: number; readonly stage: number }
  | { readonly kind: 'seal'; readonly frame: Frame; readonly from: Place }
  /** to = the frame's blocks, or with `onto`, the frame's blocks ⊕ onto. The frame can still be sent on. */
  | { readonly kind: 'open'; readonly frame: Frame; readonly onto?: Place; readonly to: Place }
  /** One message over the rails, also to a peer on this host. A rank gets each frame at most once. */
  | { readonly kind: 'send'; readonly peer: number; readonly frames: readonly Frame[] }
  | { readonly kind: 'recv'; readonly peer: number; readonly frames: readonly Frame[] }
  /** Writes a frame, still sealed, to `max(1, blocks.length)` shared slots from `slot` on. */
  | { readonly kind: 'park'; readonly frame: Frame; readonly slot: number }
  /** Takes up a parked frame without copying it: its slots are read until the frame's last use. */
  | { readonly kind: 'claim'; readonly frame: Frame; readonly slot: number };

/** In the order of `StepKind` in native/engine/plan.h. */
export const STEP_KINDS = [
  'copy',
  'reduce',
  'signal',
  'wait',
  'seal',
  'open',
  'send',
  'recv',
  'park',
  'claim',
] as const;

export type Plan = readonly Step[];

/** All that an algorithm may depend on. It is the same on every rank. */
export interface Job {
  readonly topology: Topology;
  readonly root: number;
  /** The share (0 to 1) of handovers within a host that the MHA algorithms send through the adapters. */
  readonly offloadShare: number;
  /** Frames carry fewer bits than sums have; see narrowing.ts. */
  readonly narrowFrames?: boolean;
}

/** What all ranks must know of each other's plans to cut slices alike. */
export interface Shape {
  /** Blocks per region. */
  readonly split: number;
  /** No host uses more shared slots. The fewer, the longer a slice can be. */
  readonly sharedSlots: number;
}

export interface Algorithm {
  readonly collective: Collective;
  readonly name: string;
  /**
   * Each block's sum is finished on one rank and copied from there. An allreduce in which several ranks make
   * the same sum must itself round what it adds, when frames are narrow.
   */
  readonly sumsOnce?: boolean;
  /**
   * Among algorithms that take the same time, `auto` takes the one with the highest; the default is 0. On small jobs
   * many algorithms have the same plan, and the name that is reported should be one that also suits large jobs.
   */
  readonly preference?: number;
  /** It reads `Job.offloadShare`. */
  readonly offloads?: boolean;
  /** A name that callers may give to mean the fastest of all the algorithms that share it. */
  readonly family?: string;
  /** Its pattern between hosts, if equations 6 and 7 of the multi-HCA paper describe it. */
  readonly mhaPattern?: 'rd' | 'ring';
  shape(job: Job): Shape;
  plan(job: Job, rank: number): Plan;
}

/** An algorithm but for its name: what several algorithms can be made from. */
export type Body = Pick<Algorithm, 'shape' | 'plan'>;
