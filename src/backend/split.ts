/** `split`. Only the exchange of colours uses the parent's lane, so the parent's later calls need not wait. */

import { gatherKnown } from './calls/collectives.js';
import type { Group } from './calls/recipes.js';
import type { Lane } from './engine/lane.js';
import { shareByMessages } from './messages/message-share.js';
import { Messages } from './messages/messages.js';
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

export class Splitter {
  private splits = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly parent: Group,
    private readonly parentId: bigint,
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
    return exchange.then((all) => this.open(id, color, all));
  }

  /** `all` has each rank's colour and key. */
  private async open(id: bigint, color: number, all: Float64Array): Promise<Child> {
    const { runtime, parent } = this;
    const members = parent.worldRanks.map((_, rank) => rank).filter((rank) => all[2 * rank] === color);
    members.sort((a, b) => all[2 * a + 1] - all[2 * b + 1] || a - b);
    const topology = new Topology(members.map((rank) => parent.topology.hostOf[rank]));
    const group: Group = {
      rank: members.indexOf(parent.rank),
      topology,
      worldRanks: members.map((rank) => parent.worldRanks[rank]),
      selector: new Selector(topology, runtime.cluster),
    };
    const messages = new Messages(runtime, group, laneId(id, 'set-up'));
    try {
      return { group, id, lanes: await openLanes(runtime, group, id, shareByMessages(messages, group)) };
    } finally {
      messages.close();
    }
  }
}
