/** The memory that plans work on, which refuses every access that could go wrong in some run. */

import { holdsInput, outputRegions, type Regions, regionCount } from '../blocks.js';
import type { Collective, Job, Place, Shape } from '../steps.js';
import type { Clock } from './causality.js';
import { PlanFault } from './fault.js';
import type { Values } from './values.js';

interface Slot {
  /** A value, or the frame that is parked here. */
  content: number | object;
  writer: number;
  writtenAt: number;
  /** Rank and time of each read since. */
  reads: number[];
}

export class SharedMemory {
  private readonly slots: Slot[] = [];

  constructor(private readonly declaredSlots: number) {}

  /** `until` is infinite for a send, which may read at any later time. */
  read(index: number, clock: Clock, until = clock.now): number | object {
    const slot = this.ordered(index, clock, 'reads');
    if (!slot) throw new PlanFault('uninitialised', `reads shared slot ${index} before anyone has written it`);
    slot.reads.push(clock.rank, until);
    return slot.content;
  }

  write(index: number, clock: Clock, content: number | object): void {
    const reads = this.ordered(index, clock, 'writes')?.reads ?? [];
    for (let i = 0; i < reads.length; i += 2) {
      if (reads[i + 1] === Number.POSITIVE_INFINITY || !clock.follows(reads[i], reads[i + 1])) {
        throw new PlanFault('race', `writes shared slot ${index} while rank ${reads[i]} may be reading it`);
      }
    }
    this.slots[index] = { content, writer: clock.rank, writtenAt: clock.now, reads: [] };
  }

  private ordered(index: number, clock: Clock, verb: string): Slot | undefined {
    if (!(index >= 0 && index < this.declaredSlots)) {
      throw new PlanFault('shape', `${verb} shared slot ${index}, but the shape declares ${this.declaredSlots} slots`);
    }
    const slot = this.slots[index];
    if (slot && !clock.follows(slot.writer, slot.writtenAt)) {
      throw new PlanFault('race', `${verb} shared slot ${index} while rank ${slot.writer} may be writing it`);
    }
    return slot;
  }
}

export interface Call {
  readonly collective: Collective;
  readonly job: Job;
  readonly shape: Shape;
}

/** The four spaces as one rank sees them. */
export class RankMemory {
  private readonly regions: Regions;
  private readonly blockCount: number;
  /** By position in the caller's array; -1 until written. */
  private readonly output: Int32Array;
  private readonly scratch = new Map<number, number>();

  constructor(
    private readonly call: Call,
    private readonly values: Values,
    readonly shared: SharedMemory,
    private readonly clock: Clock,
  ) {
    const { collective, job, shape } = call;
    this.regions = outputRegions(collective, job.topology.size, job.root, clock.rank);
    this.blockCount = regionCount(collective, job.topology.size) * shape.split;
    this.output = new Int32Array(this.regions.count * shape.split).fill(-1);
  }

  read(place: Place, block: number): number {
    const slot = this.slotOf(place, block);
    if (place.space === 'input') return this.readInput(block);
    let content: number | object | undefined;
    if (place.space === 'shared') content = this.shared.read(slot, this.clock);
    else content = place.space === 'output' ? this.output[slot] : this.scratch.get(slot);
    if (typeof content === 'number' && content >= 0) return content;
    throw new PlanFault('uninitialised', `reads block ${block} from ${place.space}, where no plaintext was put`);
  }

  write(place: Place, block: number, value: number): void {
    const slot = this.slotOf(place, block);
    if (place.space === 'input') throw new PlanFault('malformed', `writes block ${block} of the input`);
    if (place.space === 'shared') this.shared.write(slot, this.clock, value);
    else if (place.space === 'output') this.output[slot] = value;
    else this.scratch.set(slot, value);
  }

  /** Visits each block of the output, with -1 for one that was never written. */
  forEachOutput(visit: (block: number, value: number) => void): void {
    const { first, stride } = this.regions;
    const { split } = this.call.shape;
    this.output.forEach((value, i) => {
      visit((first + stride * Math.floor(i / split)) * split + (i % split), value);
    });
  }

  private readInput(block: number): number {
    const { collective, job, shape } = this.call;
    if (!holdsInput(collective, job.topology.size, job.root, this.clock.rank, Math.floor(block / shape.split))) {
      throw new PlanFault('malformed', `reads block ${block}, which its input does not hold`);
    }
    const value = this.values.input(block, this.clock.rank);
    const position = this.outputPosition(block);
    if (position >= 0 && this.output[position] >= 0 && this.output[position] !== value) {
      throw new PlanFault('aliasing', `reads block ${block} of the input, which a call in place has overwritten`);
    }
    return value;
  }

  private outputPosition(block: number): number {
    const { first, stride, count } = this.regions;
    const { split } = this.call.shape;
    const region = (Math.floor(block / split) - first) / stride;
    return Number.isInteger(region) && region >= 0 && region < count ? region * split + (block % split) : -1;
  }

  private slotOf({ space, base }: Place, block: number): number {
    if (!(Number.isInteger(block) && block >= 0 && block < this.blockCount)) {
      throw new PlanFault('shape', `names block ${block}, but the shape declares ${this.blockCount} blocks`);
    }
    if ((space === 'input' || space === 'output') && base !== 0) {
      throw new PlanFault('malformed', `gives ${space} the base ${base}`);
    }
    const slot = space === 'output' ? this.outputPosition(block) : base + block;
    if (slot < 0 && space !== 'shared') throw new PlanFault('malformed', `has no room for block ${block} in ${space}`);
    return slot;
  }
}
