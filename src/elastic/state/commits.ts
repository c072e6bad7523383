/**
 * The commits that one rank holds. A commit has two phases: every rank copies its values ("stages" them), and then all
 * meet in one call. A rank that comes out of that call knows that every rank holds the commit. Until then it keeps the
 * one before as well, because a failure may leave some ranks without the new one.
 */

import { type Communicator, SealringError } from '../../backend/index.js';
import { typeOf } from '../../optimizer/checks.js';
import { arrayPaths, outlineOf } from './outline.js';
import { Snapshot } from './snapshot.js';

/** What a rank tells the others about its commits when a new membership begins. */
export interface Holding {
  /** The number of the last membership whose state this rank took on; 0 if it has only the values it started with. */
  syncedIn: number;
  /** The number of the newest commit that it has staged. */
  newest: number;
}

class Commit {
  /** Undefined while it is being written. */
  number: number | undefined;
  readonly shared = new Snapshot();
}

export class Commits {
  private confirmed = new Commit();
  private spare = new Commit();
  private syncedIn = 0;
  /** The type and length of each array that this rank started with, by path. */
  private startingShapes = new Map<string, string>();

  constructor(private readonly values: object) {}

  get holding(): Holding {
    return { syncedIn: this.syncedIn, newest: this.spare.number ?? this.confirmed.number ?? 0 };
  }

  /** Takes the values that this rank starts with as commit 0. */
  async begin(): Promise<void> {
    await this.stage();
    this.confirm();
    const { outline, arrays } = this.confirmed.shared;
    const filled = [...arrayPaths(outline)].filter(([, index]) => arrays[index].length > 0);
    this.startingShapes = new Map(filled.map(([path, i]) => [path, `${typeOf(arrays[i])}(${arrays[i].length})`]));
  }

  async stage(): Promise<void> {
    const live = await outlineOf(this.values);
    this.spare.number = undefined;
    this.spare.shared.copy(live);
    this.spare.number = (this.confirmed.number ?? -1) + 1;
  }

  /** Call it once every rank is known to have staged the commit. */
  confirm(): void {
    [this.confirmed, this.spare] = [this.spare, this.confirmed];
    this.spare.number = undefined;
  }

  /**
   * A collective that gives every rank the last commit that all up-to-date ranks hold, and puts it in the values.
   * Only the spare copy is written meanwhile, so a failure here loses nothing.
   */
  async synchronize(world: Communicator, membership: number, holdings: readonly Holding[]): Promise<void> {
    const { root, newest } = chooseCommit(holdings);
    const isUpToDate = this.syncedIn === holdings[root].syncedIn;
    if (isUpToDate && this.spare.number === newest) this.confirm();
    this.spare.number = undefined;
    await this.checkShapes(world, root);
    this.spare.shared.copy(this.confirmed.shared);
    await this.spare.shared.matchRoot(world, root);
    await this.spare.shared.restoreInto(this.values);
    this.spare.number = newest;
    this.confirm();
    this.syncedIn = membership;
  }

  /** Without this, a rank with another model would have its arrays replaced, and fail far from the cause. */
  private async checkShapes(world: Communicator, root: number): Promise<void> {
    const expected = await world.broadcastObject(this.startingShapes, { root });
    for (const [path, shape] of this.startingShapes) {
      if ((expected.get(path) ?? shape) === shape) continue;
      const text = `${path} is a ${shape} on rank ${world.rank}, but a ${expected.get(path)} on rank ${root}`;
      throw new SealringError('ERR_MISMATCH', text);
    }
  }
}

/** The commit to go on from, and the first rank that holds it as its newest. */
export function chooseCommit(holdings: readonly Holding[]): { root: number; newest: number } {
  const latest = Math.max(...holdings.map(({ syncedIn }) => syncedIn));
  const newest = Math.min(...holdings.filter(({ syncedIn }) => syncedIn === latest).map((each) => each.newest));
  return { root: holdings.findIndex((each) => each.syncedIn === latest && each.newest === newest), newest };
}
