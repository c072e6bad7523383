/**
 * `split` and `group`. Only a split's exchange of colours uses the parent's lane. The rest is messages among the members,
 * so the parent's other ranks and later calls need not wait.
 */

import { checkRank } from './calls/arguments.js';
import { gatherKnown } from './calls/collectives.js';
import type { Group } from './calls/recipes.js';
import type { Lane } from './engine/lane.js';
import { type Mailbox, messageCall } from './messages/mailbox.js';
import { privateTag, shareByMessages } from './messages/message-share.js';
import { Topology } from './planner/plan/topology.js';
import { Selector } from './planner/selection/index.js';
import { type Lanes, laneId, openLanes } from './world/open-lanes.js';
import type { Runtime } from './world/runtime.js';

export interface Child {
  readonly group: Group;
  readonly lanes: Lanes;
  readonly id: bigint;
}

function checkInteger(value: number, name: string): number {
  if (typeof value !== 'number') throw new TypeError(`${name} must be a number, not ${typeof value}`);
  if (!Number.isSafeInteger(value)) throw new RangeError(`${name} must be a whole number, not ${value}`);
  return value;
}

function checkMembers(ranks: ArrayLike<number>, { rank, topology }: Group): number[] {
  if (!Array.isArray(ranks) && !ArrayBuffer.isView(ranks))
    throw new TypeError(`ranks must be a list, not ${typeof ranks}`);
  const members = Array.from(ranks as ArrayLike<number>, (member) => checkRank(member, 'each of ranks', topology.size));
  if (new Set(members).size < members.length) throw new RangeError(`ranks must differ, but are ${members.join(', ')}`);
  if (members.includes(rank)) return members;
  throw new RangeError(`only its members make a group, but rank ${rank} is not among [${members.join(', ')}]`);
}

const MOST_SELECTORS = 64;
/** By world and shape, the one used last at the end. */
const selectors = new WeakMap<Runtime, Map<string, Selector>>();

export class Splitter {
  private splits = 0;
  private groupsLed = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly parent: Group,
    private readonly parentId: bigint,
    private readonly mailbox: Mailbox,
  ) {}

  /** Throws at once for a bad argument. */
  split(ordered: Lane, color: number, key: number): Promise<Child> {
    const { rank, topology } = this.parent;
    const mine = Float64Array.of(checkInteger(color, 'color'), checkInteger(key, 'key'));
    const purpose = { call: 'split', number: this.splits + 1 } as const;
    const transfer = gatherKnown({ rank, size: topology.size }, mine, 2, {});
    const exchange = ordered.start({ ...transfer, spec: { ...transfer.spec, purpose } });
    // Ids select keys, so no two communicators may ever share one.
    const id = laneId(this.parentId, `split ${++this.splits} color ${color}`);
    return exchange.then((all) => {
      const members = this.parent.worldRanks.map((_, each) => each).filter((each) => all[2 * each] === color);
      return this.open(
        id,
        members.sort((a, b) => all[2 * a + 1] - all[2 * b + 1] || a - b),
      );
    });
  }

  /** Throws at once for a bad argument. Groups of the same `ranks` and `label` pair up in the order of their making. */
  group(ranks: ArrayLike<number>, label: string): Promise<Child> {
    const members = checkMembers(ranks, this.parent);
    const [first, ...others] = members;
    const tag = privateTag(laneId(this.parentId, `group ${members.join()} ${label}`));
    // The first member numbers the group, so that no rank has to remember which groups it has made.
    const number = Float64Array.of(first === this.parent.rank ? ++this.groupsLed : 0);
    const told =
      first === this.parent.rank
        ? others.map((peer) => this.mailbox.start(messageCall('send', peer, tag, number)))
        : [this.mailbox.start(messageCall('receive', first, tag, number))];
    return Promise.all(told).then(() => this.open(laneId(this.parentId, `group ${number[0]} of ${first}`), members));
  }

  /** `members` are ranks of the parent, in the child's order. */
  private async open(id: bigint, members: readonly number[]): Promise<Child> {
    const { runtime, parent } = this;
    const topology = new Topology(members.map((rank) => parent.topology.hostOf[rank]));
    const group: Group = {
      rank: members.indexOf(parent.rank),
      topology,
      worldRanks: members.map((rank) => parent.worldRanks[rank]),
      selector: this.selectorFor(topology),
    };
    const share = shareByMessages(this.mailbox, members, group.rank, privateTag(id));
    return { group, id, lanes: await openLanes(runtime, group, id, share) };
  }

  /** A selector simulates algorithms to choose among them, so communicators of one shape share what it has found. */
  private selectorFor(topology: Topology): Selector {
    const { runtime, parent } = this;
    const shape = topology.hostOf.join();
    if (shape === parent.topology.hostOf.join()) return parent.selector;
    const known = selectors.get(runtime) ?? new Map<string, Selector>();
    const selector = known.get(shape) ?? new Selector(topology, runtime.cluster);
    known.delete(shape);
    selectors.set(runtime, known.set(shape, selector));
    const [leastRecent] = known.keys();
    if (known.size > MOST_SELECTORS) known.delete(leastRecent);
    return selector;
  }
}
