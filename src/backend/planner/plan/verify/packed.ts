/** A plan as a row of numbers. The rings of 1,024 ranks have millions of steps, too many to keep as objects. */

import { type Frame, type Place, type Plan, STEP_KINDS, type Step } from '../steps.js';
import { PlanFault } from './fault.js';

const SPACES = ['input', 'output', 'scratch', 'shared'] as const;

class Writer {
  words = new Int32Array(1024);
  length = 0;

  step(step: Step): this {
    this.word(STEP_KINDS.indexOf(step.kind));
    switch (step.kind) {
      case 'copy':
        return this.blocks(step.blocks).place(step.from).place(step.to);
      case 'reduce':
        return this.blocks(step.blocks).place(step.from).place(step.to).place(step.onto);
      case 'signal':
        return this.word(step.stage);
      case 'wait':
        return this.word(step.peer).word(step.stage);
      case 'seal':
        return this.frame(step.frame).place(step.from);
      case 'open':
        return this.frame(step.frame).place(step.to).place(step.onto);
      case 'send':
      case 'recv':
        this.word(step.peer).word(step.frames.length);
        for (const frame of step.frames) this.frame(frame);
        return this;
      default:
        return this.word(step.slot).frame(step.frame);
    }
  }

  private word(value: number): this {
    if ((value | 0) !== value) throw new PlanFault('malformed', `${value} is no 32-bit whole number`);
    if (this.length === this.words.length) {
      const full = this.words;
      this.words = new Int32Array(2 * full.length);
      this.words.set(full);
    }
    this.words[this.length++] = value;
    return this;
  }

  private place(place?: Place): this {
    return place ? this.word(SPACES.indexOf(place.space)).word(place.base) : this;
  }

  private blocks(blocks: readonly number[]): this {
    this.word(blocks.length);
    for (let i = 0; i < blocks.length; i++) this.word(blocks[i]);
    return this;
  }

  private frame(frame: Frame): this {
    return this.word(frame.origin).word(frame.id).blocks(frame.blocks);
  }
}

export class PackedPlan {
  readonly length: number;
  private readonly words: Int32Array;
  /** Of each step, and of the end. */
  private readonly starts: Int32Array;
  private position = 0;

  constructor(plan: Plan, rank: number) {
    const writer = new Writer();
    this.length = plan.length;
    this.starts = new Int32Array(plan.length + 1);
    let index = 0;
    try {
      while (index < plan.length) {
        writer.step(plan[index++]);
        this.starts[index] = writer.length;
      }
    } catch (error) {
      if (error instanceof PlanFault) error.message = `rank ${rank}, step ${index}: ${error.message}`;
      throw error;
    }
    this.words = writer.words.slice(0, writer.length);
  }

  at(index: number): Step {
    this.position = this.starts[index];
    const kind = STEP_KINDS[this.next()];
    switch (kind) {
      case 'copy':
        return { kind, blocks: this.blocks(), from: this.place(), to: this.place() };
      case 'reduce':
        return { kind, blocks: this.blocks(), from: this.place(), to: this.place(), onto: this.place() };
      case 'signal':
        return { kind, stage: this.next() };
      case 'wait':
        return { kind, peer: this.next(), stage: this.next() };
      case 'seal':
        return { kind, frame: this.frame(), from: this.place() };
      case 'open': {
        const frame = this.frame();
        const to = this.place();
        return { kind, frame, to, onto: this.position < this.starts[index + 1] ? this.place() : undefined };
      }
      case 'send':
      case 'recv':
        return { kind, peer: this.next(), frames: this.frames() };
      default:
        return { kind, slot: this.next(), frame: this.frame() };
    }
  }

  private next(): number {
    return this.words[this.position++];
  }

  private place(): Place {
    return { space: SPACES[this.next()], base: this.next() };
  }

  private blocks(): number[] {
    const blocks = new Array<number>(this.next());
    for (let i = 0; i < blocks.length; i++) blocks[i] = this.next();
    return blocks;
  }

  private frame(): Frame {
    return { origin: this.next(), id: this.next(), blocks: this.blocks() };
  }

  private frames(): Frame[] {
    const frames = new Array<Frame>(this.next());
    for (let i = 0; i < frames.length; i++) frames[i] = this.frame();
    return frames;
  }
}
