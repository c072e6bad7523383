import type { Triple } from './objects.js';

export const MAX_BLOCKS_PER_AXIS = 2 ** 16;

/** A node of the octree: `at` counts blocks of its own level from the cube's corner. */
export interface Node {
  readonly level: number;
  readonly at: Triple;
}

/** A leaf. Every rank knows every block, and only the owner holds its cells. */
export interface Block extends Node {
  owner: number;
  cells?: Float64Array;
}

export function keyOf({ level, at }: Node): number {
  return ((level * MAX_BLOCKS_PER_AXIS + at[0]) * MAX_BLOCKS_PER_AXIS + at[1]) * MAX_BLOCKS_PER_AXIS + at[2];
}

export function parentOf({ level, at }: Node): Node {
  return { level: level - 1, at: [at[0] >> 1, at[1] >> 1, at[2] >> 1] };
}

/** Bit `axis` of an octant says which half of that axis it is. */
export function childOf({ level, at }: Node, octant: number): Node {
  return {
    level: level + 1,
    at: [2 * at[0] + (octant & 1), 2 * at[1] + ((octant >> 1) & 1), 2 * at[2] + (octant >> 2)],
  };
}

export function octantOf({ at }: Node): number {
  return (at[0] & 1) | ((at[1] & 1) << 1) | ((at[2] & 1) << 2);
}

export const OCTANTS: readonly number[] = [0, 1, 2, 3, 4, 5, 6, 7];

export function cellsOf(block: Block): Float64Array {
  if (!block.cells) throw new Error(`block ${block.at} of level ${block.level} is on rank ${block.owner}, not here`);
  return block.cells;
}

/** The leaves of an octree over the unit cube, depth first: siblings are adjacent, and the order is Morton's. */
export class Mesh {
  readonly roots: Triple;
  readonly blocks: readonly Block[];
  private readonly byKey = new Map<number, Block>();

  constructor(roots: Triple, blocks: readonly Block[]) {
    this.roots = roots;
    this.blocks = blocks;
    for (const block of blocks) this.byKey.set(keyOf(block), block);
  }

  static unrefined(roots: Triple): Mesh {
    const blocks: Block[] = [];
    for (let z = 0; z < roots[2]; z++) {
      for (let y = 0; y < roots[1]; y++) {
        for (let x = 0; x < roots[0]; x++) blocks.push({ level: 0, at: [x, y, z], owner: 0 });
      }
    }
    return new Mesh(roots, blocks);
  }

  leaf(node: Node): Block | undefined {
    return this.byKey.get(keyOf(node));
  }

  /** The node of the same level across the low (0) or high (1) face, unless that face is the cube's wall. */
  across({ level, at }: Node, axis: number, side: number): Node | undefined {
    const next: Triple = [...at];
    next[axis] += 2 * side - 1;
    return next[axis] >= 0 && next[axis] < this.roots[axis] << level ? { level, at: next } : undefined;
  }

  /** The point at this fraction of the node along every axis: 0 and 1 are its corners. */
  point({ level, at }: Node, fraction: number): Triple {
    const along = (axis: number): number => (at[axis] + fraction) / (this.roots[axis] << level);
    return [along(0), along(1), along(2)];
  }

  ownedBy(rank: number): Block[] {
    return this.blocks.filter((block) => block.owner === rank);
  }

  blocksPerRank(ranks: number): number[] {
    const counts = new Array<number>(ranks).fill(0);
    for (const block of this.blocks) counts[block.owner]++;
    return counts;
  }
}
