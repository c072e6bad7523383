/** Steps as text, for `sealring plan --steps` and the verifier's messages. */

import type { Frame, Place, Step } from './steps.js';

/** Runs are shortened: `[0-3,7]`. */
function describeBlocks(blocks: readonly number[]): string {
  const runs: string[] = [];
  for (let first = 0, last = 0; first < blocks.length; first = ++last) {
    while (blocks[last + 1] === blocks[last] + 1) last++;
    runs.push(last > first ? `${blocks[first]}-${blocks[last]}` : `${blocks[first]}`);
  }
  return `[${runs.join(',')}]`;
}

const describePlace = ({ space, base }: Place): string =>
  base === 0 ? space : `${space}${base > 0 ? '+' : ''}${base}`;

export const describeFrame = ({ origin, id, blocks }: Frame): string =>
  `frame ${origin}:${id}${describeBlocks(blocks)}`;

function describeFrames(frames: readonly Frame[]): string {
  const shown = frames.slice(0, 4).map(describeFrame).join(', ');
  return frames.length > 4 ? `${shown} and ${frames.length - 4} more` : shown;
}

/** One line of `sealring plan --steps`. */
export function describeStep(step: Step): string {
  switch (step.kind) {
    case 'copy':
      return `${step.narrows ? 'narrow' : 'copy'} ${describeBlocks(step.blocks)} from ${describePlace(step.from)} to ${describePlace(step.to)}`;
    case 'reduce': {
      const [from, onto, to] = [step.from, step.onto, step.to].map(describePlace);
      return `reduce ${describeBlocks(step.blocks)} from ${from} onto ${onto} to ${to}`;
    }
    case 'signal':
      return `signal stage ${step.stage}`;
    case 'wait':
      return `wait for rank ${step.peer} at stage ${step.stage}`;
    case 'seal':
      return `seal ${describeFrame(step.frame)} from ${describePlace(step.from)}`;
    case 'open': {
      const onto = step.onto ? ` onto ${describePlace(step.onto)}` : '';
      return `open ${describeFrame(step.frame)}${onto} to ${describePlace(step.to)}`;
    }
    case 'send':
      return `send to rank ${step.peer}: ${describeFrames(step.frames)}`;
    case 'recv':
      return `recv from rank ${step.peer}: ${describeFrames(step.frames)}`;
    case 'park':
    case 'claim':
      return `${step.kind} ${describeFrame(step.frame)} at slot ${step.slot}`;
  }
}
