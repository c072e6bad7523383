/** Carries the state into each new world, and keeps count of the changes. */

import type { Communicator } from '../backend/index.js';
import type { Log } from '../common/log.js';
import type { Turn } from './delegate/orders.js';
import { describeChange } from './describe.js';
import { JobEnded } from './errors.js';
import type { Membership } from './membership/messages.js';
import { type Commits, chooseCommit } from './state/commits.js';
import type { StateControls } from './state/elastic-state.js';

export class Handover {
  /** Whether this process has been admitted to a job under way, and has yet to get its state. */
  isLatecomer = false;
  /** The last membership in which this rank took on the state. */
  private last: Membership | undefined;
  private committedIn = 0;
  /** When the state was last safe. A failure loses the work done since then. */
  private safeAt = performance.now();

  constructor(
    private readonly commits: Commits,
    private readonly controls: StateControls,
    private readonly log: Log,
  ) {}

  /** Call it before the world of `turn` is opened. */
  prepare({ membership, rank }: Turn): void {
    this.isLatecomer = !this.last && membership.members[rank].since > 1;
  }

  /** Whether this rank holds the state, and others have been admitted since. */
  hasLatecomers({ membership }: Turn): boolean {
    const { last } = this;
    return last !== undefined && membership.members.some(({ since }) => since > last.number);
  }

  /** True for the first commit of a membership. */
  noteCommit({ membership }: Turn): boolean {
    const isFirst = this.committedIn < membership.number;
    this.committedIn = membership.number;
    this.safeAt = performance.now();
    return isFirst;
  }

  /** A collective, after which the values hold the last commit on every rank. */
  async takeOver(turn: Turn, world: Communicator): Promise<void> {
    const { commits, controls } = this;
    const { membership, causes } = turn;
    const committedIn = Math.max(turn.committedIn, this.committedIn);
    const all = await world.allgatherObject({ ...commits.holding, committedIn, changes: controls.membershipChanges });
    const { root, newest } = chooseCommit(all);
    if (all.some((each) => each.committedIn > all[root].syncedIn)) {
      throw new JobEnded('every rank that held the last commit is gone; resume from a checkpoint');
    }
    const changes = all[root].syncedIn === 0 ? 0 : all[root].changes + 1;
    const { resetLimit = Number.POSITIVE_INFINITY } = membership.limits;
    if (changes > resetLimit) {
      throw new JobEnded(`ranks have come or gone more often than the reset limit of ${resetLimit}`);
    }
    await commits.synchronize(world, membership.number, all);
    // The rank that holds the commit has seen the last world, and so knows what has changed.
    if (changes > 0 && world.rank === root) {
      const secondsLost = (performance.now() - this.safeAt) / 1000;
      this.log.write(
        'warn',
        describeChange({ before: this.last, after: membership, causes, commit: newest, secondsLost }),
      );
    }
    controls.membershipChanges = changes;
    this.isLatecomer = false;
    this.last = membership;
    this.safeAt = performance.now();
  }
}
