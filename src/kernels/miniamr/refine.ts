import { moveBlocks } from './balance.js';
import type { Layout } from './layout.js';
import { type Block, cellsOf, childOf, keyOf, Mesh, type Node, OCTANTS, octantOf, parentOf } from './mesh.js';
import type { Network } from './network.js';

/**
 * The keys of the nodes that have children in the next mesh, in which no block has changed by more than one level:
 * marked blocks split, families without a mark merge, and face neighbours stay within one level.
 */
function nextInnerNodes(mesh: Mesh, marks: Uint8Array, levels: number): Set<number> {
  const inner = new Set<number>();
  const require = (node: Node): void => {
    const key = keyOf(node);
    if (inner.has(key)) return;
    inner.add(key);
    if (node.level === 0) return;
    // Its children must not border a block coarser than this node. Three of its neighbours are siblings, and three are
    // cousins.
    require(parentOf(node));
    for (let axis = 0; axis < 3; axis++) {
      const cousin = mesh.across(node, axis, node.at[axis] & 1);
      if (cousin) require(parentOf(cousin));
    }
  };
  mesh.blocks.forEach((block, index) => {
    if (marks[index] && block.level < levels) require(block);
    else if (marks[index] && block.level > 0) require(parentOf(block));
    else if (block.level > 1) require(parentOf(parentOf(block)));
  });
  return inner;
}

export interface Adaptation {
  mesh: Mesh;
  split: number;
  merged: number;
  moved: number;
}

/** Refines and coarsens by one level. Each rank judges its own blocks, and an allreduce tells the others. */
export function adapt(
  network: Network,
  mesh: Mesh,
  layout: Layout,
  levels: number,
  needsDetail: (block: Block) => boolean,
): Adaptation {
  const marks = Uint8Array.from(mesh.blocks, (block) => Number(block.owner === network.rank && needsDetail(block)));
  const inner = nextInnerNodes(mesh, network.allreduce('refinement marks', marks, 'max'), levels);
  const merges = (block: Block): boolean => block.level > 0 && !inner.has(keyOf(parentOf(block)));

  // Eight siblings that merge are first moved to the rank of the first of them.
  const owners = Int32Array.from(mesh.blocks, (block, index) =>
    merges(block) ? mesh.blocks[index - octantOf(block)].owner : block.owner,
  );
  const moved = moveBlocks(network, mesh, layout, owners);

  const blocks: Block[] = [];
  let [split, merged] = [0, 0];
  mesh.blocks.forEach((block, index) => {
    const { owner, cells } = block;
    if (inner.has(keyOf(block))) {
      split++;
      for (const octant of OCTANTS) {
        const { level, at } = childOf(block, octant);
        blocks.push({ level, at, owner, cells: cells && layout.split(cells, octant) });
      }
    } else if (!merges(block)) {
      blocks.push(block);
    } else if (octantOf(block) === 0) {
      merged++;
      const { level, at } = parentOf(block);
      const family = mesh.blocks.slice(index, index + 8);
      blocks.push({ level, at, owner, cells: cells && layout.merge(family.map(cellsOf)) });
    }
  });
  return { mesh: new Mesh(mesh.roots, blocks), split, merged, moved };
}
