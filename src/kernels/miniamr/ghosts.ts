import { type FaceMap, type FaceMaps, ghostValue } from './faces.js';
import type { Layout } from './layout.js';
import { type Block, cellsOf, childOf, type Mesh, OCTANTS, octantOf, parentOf } from './mesh.js';
import type { Network } from './network.js';

interface Transfer {
  readonly from: Block;
  readonly to: Block;
  readonly map: FaceMap;
}

/** The transfers that fill one face of a block: one, or four from finer neighbours. */
function transfersInto(to: Block, axis: number, side: number, mesh: Mesh, maps: FaceMaps): Transfer[] {
  const node = mesh.across(to, axis, side);
  if (!node) return [{ from: to, to, map: maps.get('wall', axis, side) }];
  const same = mesh.leaf(node);
  if (same) return [{ from: same, to, map: maps.get('same', axis, side) }];
  const coarser = node.level > 0 && mesh.leaf(parentOf(node));
  if (coarser) return [{ from: coarser, to, map: maps.get('coarser', axis, side, octantOf(to)) }];
  return OCTANTS.filter((octant) => ((octant >> axis) & 1) !== side).map((octant) => {
    const from = mesh.leaf(childOf(node, octant));
    if (!from) throw new Error(`block ${to.at} of level ${to.level} has a neighbour more than one level away`);
    return { from, to, map: maps.get('finer', axis, side, octant) };
  });
}

const ghostCount = (transfers: readonly Transfer[]): number =>
  transfers.reduce((sum, { map }) => sum + map.targets.length, 0);

/** Fills the ghost cells along some axes with one all-to-all. It holds until blocks change or move. */
export class GhostExchange {
  private readonly network: Network;
  private readonly volume: number;
  private readonly local: Transfer[] = [];
  private readonly outgoing: Transfer[];
  private readonly incoming: Transfer[];
  /** Per variable, like the counts below. */
  private readonly splits: number[];
  private readonly sent: number;
  private readonly received: number;
  private readonly sendBuffer: Float64Array;
  private readonly receiveBuffer: Float64Array;

  constructor(network: Network, mesh: Mesh, layout: Layout, maps: FaceMaps, axes: readonly number[]) {
    this.network = network;
    this.volume = layout.volume;
    const outgoing = network.perRank<Transfer>();
    const incoming = network.perRank<Transfer>();
    // Sender and receiver walk the mesh in the same order, so the messages need no headers.
    for (const block of mesh.blocks) {
      for (const axis of axes) {
        for (const side of [0, 1]) {
          for (const transfer of transfersInto(block, axis, side, mesh, maps)) {
            const sender = transfer.from.owner;
            if (block.owner === network.rank) (sender === network.rank ? this.local : incoming[sender]).push(transfer);
            else if (sender === network.rank) outgoing[block.owner].push(transfer);
          }
        }
      }
    }
    this.splits = outgoing.map(ghostCount);
    this.outgoing = outgoing.flat();
    this.incoming = incoming.flat();
    this.sent = ghostCount(this.outgoing);
    this.received = ghostCount(this.incoming);
    this.sendBuffer = new Float64Array(this.sent * layout.variables);
    this.receiveBuffer = new Float64Array(this.received * layout.variables);
  }

  /** Copies between this rank's blocks, and packs what others need, for `count` variables from `first` on. */
  pack(first: number, count: number): void {
    const { volume, sendBuffer } = this;
    const [start, end] = [first * volume, (first + count) * volume];
    let at = 0;
    for (const { from, map } of this.outgoing) {
      const source = cellsOf(from);
      for (let base = start; base < end; base += volume) {
        for (let i = 0; i < map.targets.length; i++) sendBuffer[at++] = ghostValue(map, source, base, i);
      }
    }
    for (const { from, to, map } of this.local) {
      const source = cellsOf(from);
      const target = cellsOf(to);
      const { targets } = map;
      for (let base = start; base < end; base += volume) {
        for (let i = 0; i < targets.length; i++) target[base + targets[i]] = ghostValue(map, source, base, i);
      }
    }
  }

  send(count: number): void {
    this.network.alltoall(
      'ghost cells',
      this.sendBuffer.subarray(0, this.sent * count),
      this.splits.map((split) => split * count),
      this.receiveBuffer.subarray(0, this.received * count),
    );
  }

  unpack(first: number, count: number): void {
    const { volume, receiveBuffer } = this;
    let at = 0;
    for (const { to, map } of this.incoming) {
      const target = cellsOf(to);
      const { targets } = map;
      for (let base = first * volume; base < (first + count) * volume; base += volume) {
        for (let i = 0; i < targets.length; i++) target[base + targets[i]] = receiveBuffer[at++];
      }
    }
  }
}
