/**
 * Narrow frames carry float32 as 16-bit floats or 8-bit codes. The sender of such a frame has finer values than its
 * receiver gets, so it must round its own copy too, or ranks would end with different bits. Rounding a value a second
 * time does not change it.
 */

import type { Algorithm, Job, Plan } from './steps.js';

/** The elements that share a scale under int8, as in native/reduce/int8.h. */
export const INT8_SCALE_ELEMENTS = 256;

/** A frame's size as a share of its size in float32. */
export const WIRE_SHARES = { none: 1, fp16: 1 / 2, bf16: 1 / 2, int8: 1 / 4 + 1 / INT8_SCALE_ELEMENTS };

/**
 * A rank's plan. If the algorithm finishes each sum once and sends it in narrow frames, the plan also rounds the sums
 * that reach this rank without a frame.
 */
export function planFor(algorithm: Algorithm, job: Job, rank: number): Plan {
  const plan = algorithm.plan(job, rank);
  if (!job.narrowFrames || !algorithm.sumsOnce) return plan;
  const isRounded = new Map<number, boolean>();
  for (const step of plan) {
    if (!('to' in step) || step.to.space !== 'output') continue;
    const blocks = step.kind === 'open' ? step.frame.blocks : step.blocks;
    for (const block of blocks) isRounded.set(block, step.kind === 'open' && !step.onto);
  }
  const blocks = [...isRounded.keys()].filter((block) => !isRounded.get(block));
  const output = { space: 'output', base: 0 } as const;
  return [...plan, { kind: 'copy', blocks, from: output, to: output, narrows: true }];
}
