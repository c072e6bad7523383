import { type FaceMap, type FaceMaps, fillFace } from './faces.js';
import type { Layout, VariableSet } from './layout.js';
import { type Block, cellsOf, childOf, type Mesh, OCTANTS, octantOf, parentOf } from './mesh.js';
import type { Network } from './network.js';
import { copyScaled } from './runs.js';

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
  /** Transfers between this rank's blocks, listed under the earlier block of the two. */
  private readonly local: Transfer[][];
  /** 0, 1, 2 and so on: the places of a face's values in a message. */
  private readonly inOrder: Int32Array;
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
    this.inOrder = Int32Array.from({ length: layout.volume }, (_, i) => i);
    const indexOf = new Map(mesh.ownedBy(network.rank).map((block, index) => [block, index]));
    this.local = Array.from(indexOf, () => []);
    const outgoing = network.perRank<Transfer>();
    const incoming = network.perRank<Transfer>();
    // Sender and receiver walk the mesh in the same order, so the messages need no headers.
    for (const block of mesh.blocks) {
      for (const axis of axes) {
        for (const side of [0, 1]) {
          for (const transfer of transfersInto(block, axis, side, mesh, maps)) {
            const [from, to] = [indexOf.get(transfer.from), indexOf.get(block)];
            if (from !== undefined && to !== undefined) this.local[Math.min(from, to)].push(transfer);
            else if (to !== undefined) incoming[transfer.from.owner].push(transfer);
            else if (from !== undefined) outgoing[block.owner].push(transfer);
          }
        }
      }
    }
    this.splits = outgoing.map(ghostCount);
    this.outgoing = outgoing.flat();
    this.incoming = incoming.flat();
    this.sent = ghostCount(this.outgoing);
    this.received = ghostCount(this.incoming);
    this.sendBuffer = new Float64Array(this.sent * layout.variableSets[0].count);
    this.receiveBuffer = new Float64Array(this.received * layout.variableSets[0].count);
  }

  /** Packs the faces that other ranks need. */
  pack(variableSet: VariableSet): void {
    let at = 0;
    for (const { from, map } of this.outgoing) {
      fillFace(map, variableSet, cellsOf(from), this.sendBuffer, at, this.inOrder);
      at += map.targets.length * variableSet.count;
    }
  }

  send({ count }: VariableSet): void {
    this.network.alltoall(
      'ghost cells',
      this.sendBuffer.subarray(0, this.sent * count),
      this.splits.map((split) => split * count),
      this.receiveBuffer.subarray(0, this.received * count),
    );
  }

  unpack({ base, count }: VariableSet): void {
    let at = 0;
    for (const { to, map } of this.incoming) {
      const target = cellsOf(to);
      for (let i = 0; i < map.targets.length; i++, at += count) {
        copyScaled(this.receiveBuffer, at, target, base + map.targets[i] * count, count, 1);
      }
    }
  }

  /**
   * Makes the copies, both ways, between this rank's blocks `start` to `end - 1` and its later ones. If the earlier
   * blocks have had their turn, these then have all their ghosts, and no other block still needs their cells.
   */
  copyLocally(variableSet: VariableSet, start = 0, end: number = this.local.length): void {
    for (let index = start; index < end; index++) {
      for (const { from, to, map } of this.local[index]) {
        fillFace(map, variableSet, cellsOf(from), cellsOf(to), variableSet.base, map.targets);
      }
    }
  }
}
