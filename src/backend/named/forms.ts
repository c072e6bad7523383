/** What the native negotiator needs to run a named call without JavaScript, prepared once for each set of arguments. */

import { bytesOf } from '../calls/element-types.js';
import { RecipeCache } from '../calls/recipe-cache.js';
import type { Recipes } from '../calls/recipes.js';
import { describeCall, recordOf } from '../calls/record.js';
import { type CallSpec, hashOf, sameSpec } from '../calls/spec.js';
import type { Transfer } from '../calls/transfer.js';
import type { NativeEngine } from '../core/engine.js';
import type { Packer } from './packer.js';

/**
 * The sizes, in bytes, at which a rank's ballot or news can be sent. The largest is `kMostNewsBytes` of
 * native/named/votes.h.
 */
const VOTE_RUNGS = [64, 2 ** 12, 2 ** 16, 2 ** 20];
const LOWEST_RUNG_BYTES = 256;
/**
 * Beyond this many ladders, those that no call uses are freed. That happens if every step has a scale factor of its
 * own.
 */
const MOST_LADDERS = 256;
/** Bounds the buffer in which a batch is fused, whatever the threshold. */
export const LARGEST_BATCH_BYTES = 2 ** 30;

/**
 * The recipes for batches of one kind of call: one recipe, or rung, for each power of two in length. See
 * native/named/ladder.h.
 */
export interface Ladder {
  handle: number | undefined;
  reach: number;
  calls: number;
  /** The total bytes of its pending calls. No batch can be longer. */
  bytes: number;
}

export interface Form {
  readonly handle: number;
  readonly bytes: number;
  /** Set if the call may be fused: its batch's spec without a length, and that as a key. */
  readonly batch?: { readonly spec: CallSpec; readonly key: string };
}

export class Forms {
  private readonly forms: RecipeCache<CallSpec, Form>;
  private readonly ladders = new Map<string, Ladder>();
  private mostLadders = MOST_LADDERS;

  constructor(
    private readonly engine: NativeEngine,
    private readonly recipes: Recipes,
    private readonly packer: Packer,
    private readonly ranks: number,
    private readonly fusionBytes: number,
  ) {
    this.forms = new RecipeCache(sameSpec, ({ handle }) => engine.release(handle));
  }

  /** The ladder of allgathers for the rounds themselves. The caller releases it. */
  makeVoteLadder(): number {
    const spec = {
      collective: 'allgather',
      type: 'uint8',
      algorithm: 'auto',
      purpose: { call: 'negotiation' },
    } as const;
    let handle: number | undefined;
    for (const counts of VOTE_RUNGS) handle = this.addRung({ ...spec, counts }, counts, handle);
    return handle as number;
  }

  formOf(transfer: Transfer<unknown>): Form {
    return this.forms.get(hashOf(transfer.spec), transfer.spec, () => this.makeForm(transfer));
  }

  /**
   * Makes sure that the ladder has a rung for any batch that may hold this call. Pass the ladder to `leave` when the
   * call has ended.
   */
  enter({ batch, bytes }: Form): Ladder | undefined {
    if (!batch) return undefined;
    const ladder = this.ladders.get(batch.key) ?? this.addLadder(batch.key);
    const needed = Math.max(1, bytes, Math.min(this.fusionBytes, ladder.bytes + bytes));
    while (ladder.reach < needed) {
      const reach = Math.max(LOWEST_RUNG_BYTES, 2 * ladder.reach);
      ladder.handle = this.addRung({ ...batch.spec, counts: reach / bytesOf(batch.spec.type) }, reach, ladder.handle);
      ladder.reach = reach;
    }
    ladder.calls++;
    ladder.bytes += bytes;
    return ladder;
  }

  leave(ladder: Ladder | undefined, { bytes }: Form): void {
    if (!ladder) return;
    ladder.calls--;
    ladder.bytes -= bytes;
  }

  release(): void {
    this.forms.clear();
    this.freeLadders(() => true);
  }

  private makeForm(transfer: Transfer<unknown>): Form {
    const { spec } = transfer;
    const record = recordOf(spec, this.ranks);
    const add = (bytes: number, recipe?: number): number =>
      this.engine.addForm(describeCall(record), JSON.stringify(record), bytes, recipe);
    if (!this.packer.isPackable(transfer)) {
      return { handle: add(0, transfer.next ? undefined : this.recipes.for(spec)), bytes: 0 };
    }
    const bytes = record.length * bytesOf(spec.type);
    const batchSpec: CallSpec = {
      ...this.packer.specFor(transfer),
      counts: 0,
      purpose: { call: 'fusion' },
      context: undefined,
    };
    const key = describeCall(recordOf(batchSpec, this.ranks));
    return { handle: add(bytes), bytes, batch: { spec: batchSpec, key } };
  }

  private addRung(spec: CallSpec, bytes: number, shorter: number | undefined): number {
    const handle = this.engine.addRung(this.recipes.for(spec), bytes, shorter);
    if (shorter !== undefined) this.engine.release(shorter);
    return handle;
  }

  private addLadder(key: string): Ladder {
    if (this.ladders.size >= this.mostLadders) {
      this.freeLadders(({ calls }) => calls === 0);
      this.mostLadders = 2 * this.ladders.size + MOST_LADDERS;
    }
    const ladder = { handle: undefined, reach: 0, calls: 0, bytes: 0 };
    this.ladders.set(key, ladder);
    return ladder;
  }

  private freeLadders(goes: (ladder: Ladder) => boolean): void {
    for (const [key, ladder] of this.ladders) {
      if (!goes(ladder)) continue;
      if (ladder.handle !== undefined) this.engine.release(ladder.handle);
      this.ladders.delete(key);
    }
  }
}
