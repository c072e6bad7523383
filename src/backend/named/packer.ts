/** Fusion: small arrays travel together in a reused buffer. Large ones go in place, as copying them costs more. */

import type { TypedArray } from '../api.js';
import { bytesOf } from '../calls/element-types.js';
import { mapResult, type Round } from '../calls/round.js';
import { type CallSpec, sameKind } from '../calls/spec.js';
import type { Settings } from '../world/settings.js';

const LARGEST_PACKED_BYTES = 128 * 1024;
const MOST_SPARE_BUFFERS = 4;
/** Keeps the search short when every call has options of its own. */
const MOST_OPEN_BATCHES = 16;
/** Its order of summation is the same for every element, wherever in a buffer that lies. */
const POSITION_BLIND_ALGORITHM = 'rd';

type View = new (buffer: ArrayBuffer, offset: number, length: number) => Float64Array;

export interface Batch<Item> {
  readonly items: Item[];
  bytes: number;
}

const lengthOf = ({ spec }: Round<unknown>): number => spec.counts as number;

/** By tag, as a Buffer or a subclass has another constructor. */
const viewClassOf = (array: TypedArray): View => Reflect.get(globalThis, array[Symbol.toStringTag] as string);

export class Packer {
  private readonly spare: ArrayBuffer[] = [];

  constructor(private readonly settings: Pick<Settings, 'fusionThreshold' | 'deterministic'>) {}

  /** Depends only on the calls' specs and order, so that all ranks cut alike. */
  batch<Item extends { readonly round: Round<unknown> }>(items: readonly Item[]): Batch<Item>[] {
    const batches: Batch<Item>[] = [];
    const open: Batch<Item>[] = [];
    for (const item of items) {
      const { spec } = item.round;
      if (!this.isPackable(item.round)) {
        batches.push({ items: [item], bytes: 0 });
        continue;
      }
      const bytes = lengthOf(item.round) * bytesOf(spec.type);
      let batch = open.findLast(({ items: [first] }) => sameKind(first.round.spec, spec));
      if (!batch || batch.bytes + bytes > this.settings.fusionThreshold) {
        batch = { items: [], bytes: 0 };
        batches.push(batch);
        if (open.push(batch) > MOST_OPEN_BATCHES) open.shift();
      }
      batch.items.push(item);
      batch.bytes += bytes;
    }
    return batches;
  }

  /** Reads the batch's arrays now. The round's result is the list of its calls' results. */
  pack({ items, bytes }: Batch<{ readonly round: Round<unknown> }>): Round<unknown[]> {
    const first = items[0].round;
    const spec = this.specFor(first);
    if (items.length === 1) return mapResult(spec === first.spec ? first : { ...first, spec }, (result) => [result]);
    // An array that was transferred is empty. Sent by itself, it fails the lane instead of passing for zeros.
    const lost = items.find(({ round }) => round.input.length !== lengthOf(round));
    if (lost) return mapResult(lost.round, () => []);

    const buffer = this.take(bytes);
    const packed = new (viewClassOf(first.input))(buffer, 0, bytes / bytesOf(spec.type));
    const rounds = items.map(({ round }) => round);
    let end = 0;
    for (const round of rounds) {
      if (lengthOf(round) > 0) packed.set(round.input as Float64Array, end);
      end += lengthOf(round);
    }
    const finish = (): unknown[] => {
      let start = 0;
      for (const round of rounds) {
        const { output } = round;
        if (output.length > 0) (output as Float64Array).set(packed.subarray(start, start + output.length));
        start += lengthOf(round);
      }
      if (this.spare.push(buffer) > MOST_SPARE_BUFFERS) this.spare.shift();
      return rounds.map(({ output }) => output);
    };
    return { spec: { ...spec, counts: packed.length }, input: packed, output: packed, finish };
  }

  private isPackable({ spec, next }: Round<unknown>): boolean {
    if (next || (spec.collective !== 'allreduce' && spec.collective !== 'broadcast')) return false;
    if ((spec.counts as number) * bytesOf(spec.type) > LARGEST_PACKED_BYTES) return false;
    if (!this.settings.deterministic || !spec.arithmetic) return true;
    return spec.algorithm === 'auto' && spec.arithmetic.compression === 'none';
  }

  private specFor(round: Round<unknown>): CallSpec {
    const { spec } = round;
    const pinned = this.settings.deterministic && spec.arithmetic && this.isPackable(round);
    return pinned ? { ...spec, algorithm: POSITION_BLIND_ALGORITHM } : spec;
  }

  private take(bytes: number): ArrayBuffer {
    const index = this.spare.findIndex(({ byteLength }) => byteLength >= bytes);
    return index < 0 ? new ArrayBuffer(2 ** Math.ceil(Math.log2(bytes + 1))) : this.spare.splice(index, 1)[0];
  }
}
