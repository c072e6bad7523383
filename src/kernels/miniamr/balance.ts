import type { Layout } from './layout.js';
import { type Block, cellsOf, type Mesh } from './mesh.js';
import type { Network } from './network.js';

/** Gives each block of the mesh a rank, in shares that differ by one block at most. */
export type Partitioner = (mesh: Mesh, ranks: number) => Int32Array;

/** Equal stretches of the mesh's own order, which is a space-filling curve. */
const alongCurve: Partitioner = ({ blocks }, ranks) =>
  Int32Array.from(blocks, (_, index) => Math.floor((index * ranks) / blocks.length));

/** Recursive coordinate bisection. The cuts cycle through the axes, so that small changes move few blocks. */
const byBisection: Partitioner = (mesh, ranks) => {
  const centres = mesh.blocks.map((block) => mesh.point(block, 0.5));
  const owners = new Int32Array(centres.length);
  const order = Int32Array.from(centres.keys());
  const startOf = (rank: number): number => Math.ceil((rank * order.length) / ranks);
  const cut = (first: number, end: number, axis: number): void => {
    const part = order.subarray(startOf(first), startOf(end));
    if (end - first === 1) {
      for (const index of part) owners[index] = first;
      return;
    }
    part.sort((a, b) => centres[a][axis] - centres[b][axis] || a - b);
    const middle = (first + end) >> 1;
    cut(first, middle, (axis + 1) % 3);
    cut(middle, end, (axis + 1) % 3);
  };
  cut(0, ranks, 0);
  return owners;
};

export const PARTITIONERS = { rcb: byBisection, sfc: alongCurve } as const;

/** The gap between the fullest and the emptiest rank, in per cent of the mean. */
export function imbalanceOf(mesh: Mesh, ranks: number): number {
  const counts = mesh.blocksPerRank(ranks);
  return (100 * (Math.max(...counts) - Math.min(...counts)) * ranks) / mesh.blocks.length;
}

/** Hands each block, with its cells, to its rank in `owners`. Returns how many changed rank in the whole mesh. */
export function moveBlocks(network: Network, mesh: Mesh, layout: Layout, owners: Int32Array): number {
  const leaving = network.perRank<Block>();
  const arriving = network.perRank<Block>();
  let moved = 0;
  mesh.blocks.forEach((block, index) => {
    const owner = owners[index];
    if (owner === block.owner) return;
    if (block.owner === network.rank) leaving[owner].push(block);
    if (owner === network.rank) arriving[block.owner].push(block);
    block.owner = owner;
    moved++;
  });
  if (moved === 0) return 0;

  const perBlock = layout.interior.length * layout.variables;
  const sent = new Float64Array(leaving.flat().length * perBlock);
  let at = 0;
  for (const block of leaving.flat()) {
    at = layout.copyInterior(cellsOf(block), 'into', sent, at);
    block.cells = undefined;
  }

  const received = new Float64Array(arriving.flat().length * perBlock);
  const splits = leaving.map((blocks) => blocks.length * perBlock);
  network.alltoall('moved blocks', sent, splits, received);
  at = 0;
  for (const block of arriving.flat()) {
    block.cells = layout.allocate();
    at = layout.copyInterior(block.cells, 'from', received, at);
  }
  return moved;
}
