/** Turns a plan into the words that native/engine/plan.cc reads. */

import { type Frame, type Place, type Plan, STEP_KINDS, type Step } from './steps.js';

const SPACES = [undefined, 'input', 'output', 'scratch', 'shared'] as const;

export interface EncodedPlan {
  readonly words: Int32Array;
  /** The blocks that the plan touches, in the order that a call must list their extents. */
  readonly blocks: readonly number[];
}

const framesOf = (step: Step): readonly Frame[] =>
  'frames' in step ? step.frames : 'frame' in step ? [step.frame] : [];
const keyOf = ({ origin, id }: Frame): number => origin * 2 ** 24 + id;

/** `worldRanks` gives the world's number for each of the plan's ranks. */
export function encodePlan(plan: Plan, worldRanks: readonly number[]): EncodedPlan {
  const blockIndexes = new Map<number, number>();
  const body: number[] = [];
  const pushBlocks = (blocks: readonly number[]): void => {
    body.push(blocks.length);
    for (const block of blocks) {
      if (!blockIndexes.has(block)) blockIndexes.set(block, blockIndexes.size);
      body.push(blockIndexes.get(block) as number);
    }
  };
  const pushPlace = (place?: Place): number => body.push(SPACES.indexOf(place?.space), place?.base ?? 0);

  const frames = [...new Map(plan.flatMap(framesOf).map((frame) => [keyOf(frame), frame])).values()];
  frames.sort((a, b) => worldRanks[a.origin] - worldRanks[b.origin] || a.id - b.id);
  const frameIndexes = new Map(frames.map((frame, index) => [keyOf(frame), index]));
  const indexOf = (frame: Frame): number => frameIndexes.get(keyOf(frame)) as number;
  body.push(frames.length);
  for (const frame of frames) {
    body.push(worldRanks[frame.origin], frame.id);
    pushBlocks(frame.blocks);
  }

  body.push(plan.length);
  for (const step of plan) {
    body.push(STEP_KINDS.indexOf(step.kind));
    body.push('peer' in step ? worldRanks[step.peer] : 'frame' in step ? indexOf(step.frame) : 0);
    body.push('stage' in step ? step.stage : 'slot' in step ? step.slot : 'narrows' in step && step.narrows ? 1 : 0);
    pushPlace('from' in step ? step.from : undefined);
    pushPlace('onto' in step ? step.onto : undefined);
    pushPlace('to' in step ? step.to : undefined);
    if ('frames' in step) {
      body.push(step.frames.length);
      for (const frame of step.frames) body.push(indexOf(frame));
    } else {
      pushBlocks('blocks' in step ? step.blocks : []);
    }
  }
  const blocks = [...blockIndexes.keys()];
  return { words: Int32Array.from([blocks.length].concat(blocks, body)), blocks };
}
