import { describe, expect, it } from 'vitest';
import type { SyncCollectives } from '../../src/index.js';
import { mix } from '../../src/kernels/hash.js';
import { PARTITIONERS } from '../../src/kernels/miniamr/balance.js';
import { type Block, cellsOf } from '../../src/kernels/miniamr/mesh.js';
import { advance, meets, objectFromNumbers, type Triple } from '../../src/kernels/miniamr/objects.js';
import { runMiniAmr } from '../../src/kernels/miniamr/run.js';
import { DEFAULT_SETTINGS, type MiniAmrSettings } from '../../src/kernels/miniamr/settings.js';
import { Simulation } from '../../src/kernels/miniamr/simulation.js';

const alone = { rank: 0, size: 1, allreduceSync: (data) => data, barrierSync() {} } as SyncCollectives;
const object = (text: string) => objectFromNumbers(text.split(' ').map(Number));
const sphere = object('2 0 0.3 0.3 0.3 0.01 0.01 0.01 0.25 0.25 0.25 0 0 0');
const small: Partial<MiniAmrSettings> = { cells: [2, 4, 6], variables: 1, levels: 3, stages: 1 };
const simulate = (settings: Partial<MiniAmrSettings>) =>
  new Simulation(alone, { ...DEFAULT_SETTINGS, ...small, ...settings });
const names = (blocks: readonly Pick<Block, 'level' | 'at'>[]) =>
  blocks.map(({ level, at }) => `${level}:${at}`).sort();

/** The smallest balanced octree, by brute force: split any leaf that breaks a rule until none does. */
function smallestOctree(objects, levels: number) {
  const corner = ({ level, at }, end: number) => at.map((i) => (i + end) / 2 ** level);
  const shareFace = (a, b) => {
    const overlaps = [0, 1, 2].map((i) => Math.min(a.high[i], b.high[i]) - Math.max(a.low[i], b.low[i]));
    return overlaps.every((length) => length >= 0) && overlaps.filter((length) => length === 0).length === 1;
  };
  const leaf = (level: number, at) => ({ level, at, low: corner({ level, at }, 0), high: corner({ level, at }, 1) });
  for (let leaves = [leaf(0, [0, 0, 0])]; ; ) {
    const next = leaves.flatMap((a) => {
      const marked = a.level < levels && objects.some((body) => meets(body, a.low, a.high));
      if (!marked && !leaves.some((b) => b.level > a.level + 1 && shareFace(a, b))) return [a];
      return [0, 1, 2, 3, 4, 5, 6, 7].map((bits) =>
        leaf(
          a.level + 1,
          a.at.map((i, axis) => 2 * i + ((bits >> axis) & 1)),
        ),
      );
    });
    if (next.length === leaves.length) return leaves;
    leaves = next;
  }
}

/** Visits each cell of variable 0 with its centre in the unit cube, and its level. */
function forEachCell(
  { mesh, layout }: Simulation,
  visit: (cells: Float64Array, at: number, centre: number[], level: number) => void,
) {
  for (const block of mesh.blocks) {
    for (const at of layout.interior) {
      const index = layout.strides.map((stride, axis) => Math.floor(at / stride) % (layout.cells[axis] + 2));
      const centre = index.map((i, axis) => mesh.point(block, (i - 0.5) / layout.cells[axis])[axis]);
      visit(cellsOf(block), at, centre, block.level);
    }
  }
}

describe('refinement', () => {
  it.each([0, 1, 2, 3, 4, 5, 6, 7])('follows random object %i with the smallest balanced octree', (seed) => {
    const random = (i: number, low: number, high: number) => low + ((high - low) * mix(seed, i)) / 2 ** 32;
    const triple = (i: number, low: number, high: number) => [0, 1, 2].map((axis) => random(i + axis, low, high));
    const body = objectFromNumbers([
      seed % 4,
      seed >> 2,
      ...triple(0, 0, 1),
      ...triple(3, -0.3, 0.3),
      ...triple(6, 0.02, 0.2),
      ...triple(9, -0.02, 0.03),
    ]);
    const simulation = simulate({ objects: [body], levels: 4 });
    for (let timestep = 0; timestep < 4; timestep++) {
      simulation.refine(timestep);
      expect(names(simulation.mesh.blocks)).toEqual(names(smallestOctree([body], 4)));
      simulation.stage();
      simulation.checksum(timestep);
      simulation.moveObjects();
      advance(body);
    }
    expect(simulation.drift).toBeLessThan(1e-12);
  });

  it('tells surfaces from solids and boxes from spheroids', () => {
    const hits = (low: Triple, high: Triple) =>
      [0, 1, 2, 3].filter((type) => meets(object(`${type} 0 0.5 0.5 0.5 0 0 0 0.4 0.4 0.2 0 0 0`), low, high));
    expect(hits([0.45, 0.45, 0.45], [0.55, 0.55, 0.55])).toEqual([1, 3]);
    expect(hits([0.85, 0.85, 0.45], [0.95, 0.95, 0.55])).toEqual([0, 1]);
    expect(hits([0.45, 0.45, 0.65], [0.55, 0.55, 0.75])).toEqual([0, 1, 2, 3]);
    expect(hits([0.45, 0.45, 0.75], [0.55, 0.55, 0.85])).toEqual([]);
  });

  it('bounces and grows objects', () => {
    const body = object('2 1 0.875 0.125 0.5 0.25 -0.5 0 0.25 0.25 0.25 0.125 0 -0.5');
    advance(body);
    expect(body).toMatchObject({
      centre: [0.875, 0.375, 0.5],
      velocity: [-0.25, 0.5, 0],
      radius: [0.375, 0.25, -0.25],
    });
    expect(meets(body, [0, 0, 0], [1, 1, 1])).toBe(false);
  });

  it('coarsens one level at a time under --block_change 1', () => {
    const objects = [object('1 0 0.5 0.5 0.5 0 0 0 1 1 1 -9 -9 -9')];
    const run = runMiniAmr(alone, { ...small, objects, levelsPerRefinement: 1, timesteps: 3, refineEvery: 1 });
    expect(run.refinements.map(({ blocks }) => blocks)).toEqual([512, 64, 8, 1]);
  });

  it.each(['rcb', 'sfc'] as const)('%s gives every rank an equal share', (partitioner) => {
    const simulation = simulate({ objects: [sphere] });
    const { blocks } = simulation.refine(0);
    for (const ranks of [1, 2, 3, 7, 300]) {
      const owners = PARTITIONERS[partitioner](simulation.mesh, ranks);
      for (let rank = 0; rank < ranks; rank++) {
        expect(Math.abs(owners.filter((owner) => owner === rank).length - blocks / ranks)).toBeLessThan(1);
      }
    }
  });
});

describe('stencils', () => {
  it.each([7, 27] as const)('%i points over many blocks equal the stencil over one plain grid', (stencil) => {
    const simulation = simulate({ stencil, uniform: true, levels: 1, roots: [3, 1, 2] });
    simulation.refine(0);
    const extent = [12, 8, 24];
    const name = (centre: number[], step = [0, 0, 0]) =>
      centre
        .map((x, axis) => Math.min(Math.max(Math.floor(x * extent[axis]) + step[axis], 0), extent[axis] - 1))
        .join();
    const grid = new Map<string, number>();
    forEachCell(simulation, (cells, at, centre) => {
      cells[at] = mix(1, grid.size) % 1000;
      grid.set(name(centre), cells[at]);
    });
    const steps = [-1, 0, 1]
      .flatMap((x) => [-1, 0, 1].flatMap((y) => [-1, 0, 1].map((z) => [x, y, z])))
      .filter((step) => stencil === 27 || step.filter(Boolean).length < 2);
    simulation.stage();
    expect(grid.size).toBe(12 * 8 * 24);
    forEachCell(simulation, (cells, at, centre) => {
      expect(cells[at]).toBeCloseTo(steps.reduce((sum, step) => sum + grid.get(name(centre, step)), 0) / stencil, 9);
    });
  });

  it.each([7, 27] as const)('%i points read only nearby cells across levels', (stencil) => {
    // Ghosts scale with a face's area, so cells that hold f(centre) times their area should still do so afterwards.
    for (const axis of [0, 1, 2]) {
      const simulation = simulate({ stencil, objects: [sphere], cells: [6, 6, 6] });
      simulation.refine(0);
      forEachCell(simulation, (cells, at, centre, level) => {
        cells[at] = (10 + centre[axis]) / 4 ** level;
      });
      simulation.stage();
      let worstInCells = 0;
      forEachCell(simulation, (cells, at, centre, level) => {
        worstInCells = Math.max(worstInCells, Math.abs(cells[at] * 4 ** level - 10 - centre[axis]) * 6 * 2 ** level);
      });
      // A wall's ghost is one cell off and a coarser neighbour's half a cell; one from a wrong quadrant would be six.
      expect(worstInCells).toBeLessThan(stencil === 7 ? 2.01 / 7 : 0.6);
    }
  });

  it('stops when a sum is not conserved', () => {
    const simulation = simulate({ objects: [sphere] });
    simulation.refine(0);
    cellsOf(simulation.mine[5])[simulation.layout.interior[0]] += 1e-4;
    expect(() => simulation.checksum(3)).toThrow(/time step 3: the sum of variable 0/);
  });

  it('stops at --max_blocks', () => {
    expect(() => runMiniAmr(alone, { ...small, objects: [sphere], maxBlocks: 196 })).toThrow(/needs 197 blocks/);
  });
});
