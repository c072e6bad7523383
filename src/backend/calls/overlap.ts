/** Finds calls that run in no fixed order and yet share memory. Their result would depend on how they are fused. */

import type { TypedArray } from '../api.js';
import type { CallName } from './options.js';

/** One call's use of one array. Two uses may overlap only if they have the same `sharing`. */
export interface Use {
  readonly buffer: ArrayBufferLike;
  readonly start: number;
  readonly end: number;
  readonly sharing: string | undefined;
  /** Names the call in an error. */
  readonly owner: string;
}

interface ArrayOptions {
  readonly out?: unknown;
  readonly root?: number;
}

const IN_PLACE: readonly CallName[] = ['allreduce', 'groupedAllreduce', 'reduce'];

/** What a call whose arguments have been checked reads and writes. */
export function usesOf(call: CallName, data: TypedArray, { out, root = 0 }: ArrayOptions, owner: string): Use[] {
  const use = ({ buffer, byteOffset, byteLength }: TypedArray, sharing?: string): Use[] =>
    byteLength === 0 ? [] : [{ buffer, start: byteOffset, end: byteOffset + byteLength, sharing, owner }];
  // Tied weights may be broadcast under each of their names, as that writes the same bytes every time.
  if (call === 'broadcast') return use(data, `broadcast from ${root}`);
  if (out !== undefined) return [...use(data, 'read'), ...use(out as TypedArray)];
  return use(data, IN_PLACE.includes(call) ? undefined : 'read');
}

const MOST_IN_CHUNK = 64;

/** The index of the first item for which `holds` is true, given that it stays true for all later ones. */
function firstWhere<Item>(items: readonly Item[], holds: (item: Item) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The uses of one buffer, ordered by their start. A flat buffer may have thousands, so they are kept in chunks. */
class Row {
  private readonly chunks: Use[][] = [];
  private longest = 0;

  add(use: Use): void {
    const { chunks } = this;
    this.longest = Math.max(this.longest, use.end - use.start);
    if (chunks.length === 0) {
      chunks.push([use]);
      return;
    }
    const index = Math.min(chunks.length - 1, this.firstChunkReaching(use.start));
    const chunk = chunks[index];
    const place = firstWhere(chunk, ({ start }) => start > use.start);
    chunk.splice(place, 0, use);
    if (chunk.length > MOST_IN_CHUNK) chunks.splice(index + 1, 0, chunk.splice(MOST_IN_CHUNK / 2));
  }

  remove(use: Use): void {
    const { chunks } = this;
    let index = this.firstChunkReaching(use.start);
    while (!chunks[index].includes(use)) index++;
    chunks[index].splice(chunks[index].indexOf(use), 1);
    if (chunks[index].length === 0) chunks.splice(index, 1);
    if (chunks.length === 0) this.longest = 0;
  }

  /** A use whose memory overlaps this one's, and is not allowed to. */
  conflictWith({ start, end, sharing }: Use): Use | undefined {
    const { chunks } = this;
    for (let index = this.firstChunkReaching(start - this.longest + 1); index < chunks.length; index++) {
      for (const other of chunks[index]) {
        if (other.start >= end) return undefined;
        if (other.end > start && (sharing === undefined || sharing !== other.sharing)) return other;
      }
    }
    return undefined;
  }

  private firstChunkReaching(start: number): number {
    return firstWhere(this.chunks, (chunk) => chunk[chunk.length - 1].start >= start);
  }
}

/** The memory that a set of calls is using. */
export class MemoryInUse {
  private readonly rows = new WeakMap<ArrayBufferLike, Row>();

  /** Adds one call's uses, which may overlap each other, or throws and adds none. */
  claim(uses: readonly Use[]): void {
    for (const use of uses) {
      const other = this.rows.get(use.buffer)?.conflictWith(use);
      if (!other) continue;
      throw new RangeError(`${use.owner} overlaps ${other.owner}, and one of them is written; pass shared memory once`);
    }
    for (const use of uses) {
      const row = this.rows.get(use.buffer) ?? new Row();
      this.rows.set(use.buffer, row);
      row.add(use);
    }
  }

  release(uses: readonly Use[]): void {
    for (const use of uses) this.rows.get(use.buffer)?.remove(use);
  }
}
