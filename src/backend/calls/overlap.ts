/** Finds calls that run in no fixed order and yet share memory, as their result would depend on how they are fused. */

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

/** The uses of one buffer, ordered by their start. */
interface Row {
  readonly uses: Use[];
  longest: number;
}

/** The index of the first use that starts at `start` or later. */
function firstFrom(uses: readonly Use[], start: number): number {
  let [low, high] = [0, uses.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (uses[middle].start < start) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The memory that a set of calls is using. */
export class MemoryInUse {
  private readonly rows = new WeakMap<ArrayBufferLike, Row>();

  /** Adds one call's uses, which may overlap each other, or throws and adds none. */
  claim(uses: readonly Use[]): void {
    for (const use of uses) this.check(use);
    for (const use of uses) {
      const row = this.rows.get(use.buffer);
      if (row) {
        row.uses.splice(firstFrom(row.uses, use.start), 0, use);
        row.longest = Math.max(row.longest, use.end - use.start);
      } else {
        this.rows.set(use.buffer, { uses: [use], longest: use.end - use.start });
      }
    }
  }

  release(uses: readonly Use[]): void {
    for (const use of uses) {
      const row = this.rows.get(use.buffer) as Row;
      row.uses.splice(row.uses.indexOf(use, firstFrom(row.uses, use.start)), 1);
      if (row.uses.length === 0) row.longest = 0;
    }
  }

  private check({ buffer, start, end, sharing, owner }: Use): void {
    const row = this.rows.get(buffer);
    if (!row) return;
    const { uses, longest } = row;
    for (let index = firstFrom(uses, start - longest + 1); index < uses.length && uses[index].start < end; index++) {
      const other = uses[index];
      if (other.end <= start || (sharing !== undefined && sharing === other.sharing)) continue;
      throw new RangeError(`${owner} overlaps ${other.owner}, and one of them is written; pass shared memory once`);
    }
  }
}
