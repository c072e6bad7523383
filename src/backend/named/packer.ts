/**
 * Fusion: small arrays travel together in a reused buffer. Large ones go in place, as copying them costs more.
 * Named calls follow the same rules, but are mostly packed by native/named/batch.cc.
 */

import type { TypedArray } from '../api.js';
import { bytesOf } from '../calls/element-types.js';
import { type CallSpec, sameKind } from '../calls/spec.js';
import { mapResult, type Transfer } from '../calls/transfer.js';
import type { Settings } from '../world/settings.js';

const LARGEST_PACKED_BYTES = 128 * 1024;
const MOST_SPARE_BUFFERS = 4;
/** Keeps the search short when every call has options of its own. */
const MOST_OPEN_BATCHES = 16;
/** Its order of summation is the same for every element, wherever in a buffer that lies. */
const POSITION_BLIND_ALGORITHM = 'rd';

export interface Batch<Item> {
  readonly items: Item[];
  bytes: number;
}

const lengthOf = ({ spec }: Transfer<unknown>): number => spec.counts as number;

const viewOf = (array: TypedArray): Uint8Array => new Uint8Array(array.buffer, array.byteOffset, array.byteLength);

export class Packer {
  private readonly spare: ArrayBuffer[] = [];

  constructor(private readonly settings: Pick<Settings, 'fusionThreshold' | 'deterministic'>) {}

  /** Depends only on the calls' specs and order, so that all ranks cut alike. */
  batch<Item extends { readonly transfer: Transfer<unknown> }>(items: readonly Item[]): Batch<Item>[] {
    const batches: Batch<Item>[] = [];
    const open: Batch<Item>[] = [];
    for (const item of items) {
      const { spec } = item.transfer;
      if (!this.isPackable(item.transfer)) {
        batches.push({ items: [item], bytes: 0 });
        continue;
      }
      const bytes = lengthOf(item.transfer) * bytesOf(spec.type);
      let batch = open.findLast(({ items: [first] }) => sameKind(first.transfer.spec, spec));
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

  /** Reads the batch's arrays now. The transfer's result is the list of its calls' results. */
  pack({ items, bytes }: Batch<{ readonly transfer: Transfer<unknown> }>): Transfer<unknown[]> {
    const first = items[0].transfer;
    const spec = this.specFor(first);
    if (items.length === 1) return mapResult(spec === first.spec ? first : { ...first, spec }, (result) => [result]);
    const buffer = this.take(bytes);
    const packed = new Uint8Array(buffer, 0, bytes);
    const transfers = items.map(({ transfer }) => transfer);
    let end = 0;
    for (const { input } of transfers) {
      packed.set(viewOf(input), end);
      end += input.byteLength;
    }
    if (end !== bytes) throw new RangeError("an array's buffer was transferred before its call could read it");
    const finish = (): unknown[] => {
      let start = 0;
      for (const { output } of transfers) {
        viewOf(output).set(packed.subarray(start, start + output.byteLength));
        start += output.byteLength;
      }
      if (this.spare.push(buffer) > MOST_SPARE_BUFFERS) this.spare.shift();
      return transfers.map(({ output }) => output);
    };
    return { spec: { ...spec, counts: bytes / bytesOf(spec.type) }, input: packed, output: packed, finish };
  }

  /** Whether a call may share a batch. */
  isPackable({ spec, next }: Transfer<unknown>): boolean {
    if (next || (spec.collective !== 'allreduce' && spec.collective !== 'broadcast')) return false;
    if ((spec.counts as number) * bytesOf(spec.type) > LARGEST_PACKED_BYTES) return false;
    // Neighbouring elements share a scale, so one array's large values would wipe out another's small ones.
    if (spec.arithmetic?.compression === 'int8') return false;
    if (!this.settings.deterministic || !spec.arithmetic) return true;
    return spec.algorithm === 'auto' && spec.arithmetic.compression === 'none';
  }

  /** The spec, apart from its length, of a batch that begins with this call. */
  specFor(transfer: Transfer<unknown>): CallSpec {
    const { spec } = transfer;
    const pinned = this.settings.deterministic && spec.arithmetic && this.isPackable(transfer);
    return pinned ? { ...spec, algorithm: POSITION_BLIND_ALGORITHM } : spec;
  }

  private take(bytes: number): ArrayBuffer {
    const index = this.spare.findIndex(({ byteLength }) => byteLength >= bytes);
    return index < 0 ? new ArrayBuffer(2 ** Math.ceil(Math.log2(bytes + 1))) : this.spare.splice(index, 1)[0];
  }
}
