import { SealringError, type SyncCollectives } from '../../backend/index.js';
import { PhaseClock } from '../accounts.js';
import { mix } from '../hash.js';
import { imbalanceOf, moveBlocks, PARTITIONERS } from './balance.js';
import { FaceMaps } from './faces.js';
import { GhostExchange } from './ghosts.js';
import { Layout, type VariableSet } from './layout.js';
import { type Block, cellsOf, Mesh } from './mesh.js';
import { Network } from './network.js';
import { advance, type MovingObject, meets } from './objects.js';
import { adapt } from './refine.js';
import { addTo } from './runs.js';
import type { MiniAmrSettings } from './settings.js';
import { makeStencil, type Stencil } from './stencil.js';

const PHASES = ['stencil', 'ghost copy', 'ghost exchange', 'checksum', 'refinement', 'balancing'] as const;
export type MiniAmrPhase = (typeof PHASES)[number];

/** How many values the blocks of one batch hold. With their neighbours' faces, that many fit a core's own cache. */
const BATCH_VALUES = 16_000;

/** The mesh after one refinement. Counts are over all ranks. */
export interface Refinement {
  timestep: number;
  blocks: number;
  split: number;
  merged: number;
  moved: number;
  blocksPerRank: number[];
}

/** One rank's part of a miniAMR run. Every rank must make the same calls. */
export class Simulation {
  readonly network: Network;
  readonly layout: Layout;
  readonly clock = new PhaseClock(PHASES);
  mesh: Mesh;
  mine: Block[] = [];
  /** The largest relative change of any variable's sum since the start. */
  drift = 0;
  private readonly settings: MiniAmrSettings;
  private readonly objects: readonly MovingObject[];
  private readonly stencil: Stencil;
  private readonly faces: FaceMaps;
  private readonly initialSums: Float64Array;
  private exchanges: GhostExchange[] = [];

  constructor(world: SyncCollectives, settings: MiniAmrSettings) {
    this.settings = settings;
    this.objects = structuredClone(settings.objects);
    this.network = new Network(world, settings.algorithm);
    this.layout = new Layout(settings.cells, settings.variables, settings.variablesPerExchange || settings.variables);
    this.stencil = makeStencil(settings.stencil, this.layout);
    this.faces = new FaceMaps(this.layout, settings.stencil === 27);
    this.mesh = Mesh.unrefined(settings.roots);
    const owners = PARTITIONERS[settings.partitioner](this.mesh, world.size);
    this.mesh.blocks.forEach((block, index) => {
      block.owner = owners[index];
      if (block.owner === world.rank) block.cells = initialCells(this.layout, index);
    });
    this.connect();
    this.initialSums = this.sums();
  }

  /** Exchanges ghost cells and applies the stencil once to every variable. */
  stage(): void {
    const { clock, exchanges } = this;
    for (const variableSet of this.layout.variableSets) {
      for (const exchange of exchanges) {
        clock.time('ghost copy', () => exchange.pack(variableSet));
        clock.time('ghost exchange', () => exchange.send(variableSet));
        clock.time('ghost copy', () => exchange.unpack(variableSet));
        // With 27 points, the next axis passes these ghosts on, so they must all be there first.
        if (exchange !== exchanges.at(-1)) clock.time('ghost copy', () => exchange.copyLocally(variableSet));
        else this.sweep(exchange, variableSet);
      }
    }
  }

  /**
   * Makes an exchange's local copies and applies the stencil, a few blocks at a time. The stencil then finds its cells
   * in the cache, and a stage reads the mesh from memory about once.
   */
  private sweep(exchange: GhostExchange, variableSet: VariableSet): void {
    const { mine, clock, stencil } = this;
    const batch = Math.ceil(BATCH_VALUES / (variableSet.count * this.layout.volume));
    for (let start = 0; start < mine.length; start += batch) {
      const end = Math.min(start + batch, mine.length);
      clock.time('ghost copy', () => exchange.copyLocally(variableSet, start, end));
      clock.time('stencil', () => {
        for (let index = start; index < end; index++) stencil(cellsOf(mine[index]), variableSet);
      });
    }
  }

  /** One allreduce for each variable, as in the reference: these small calls are what the kernel is known for. */
  checksum(timestep: number): void {
    const { stencil, uniform, levels, toleranceDigits } = this.settings;
    const conserves = stencil === 7 || uniform || levels === 0;
    const sums = this.clock.time('checksum', () => this.sums());
    this.initialSums.forEach((initial, variable) => {
      const sum = sums[variable];
      const drift = Math.abs(sum - initial) / initial;
      this.drift = Math.max(this.drift, drift);
      if (conserves && !(drift <= 10 ** -toleranceDigits)) {
        throw new SealringError(
          'ERR_INTEGRITY',
          `time step ${timestep}: the sum of variable ${variable} went from ${initial} to ${sum}, ` +
            `which is more than --error_tol ${toleranceDigits} allows`,
        );
      }
    });
  }

  moveObjects(): void {
    this.objects.forEach(advance);
  }

  refine(timestep: number): Refinement {
    const { levels, levelsPerRefinement, balancing } = this.settings;
    // The first mesh is built in full, whatever the limit on later changes.
    const passes = (timestep > 0 && levelsPerRefinement) || levels;
    const totals = { split: 0, merged: 0, moved: 0 };
    for (let pass = 0; pass < passes; pass++) {
      const { mesh, split, merged, moved } = this.clock.time('refinement', () =>
        adapt(this.network, this.mesh, this.layout, levels, (block) => this.needsDetail(block)),
      );
      if (split + merged === 0) break;
      this.mesh = mesh;
      totals.split += split;
      totals.merged += merged;
      totals.moved += moved + (balancing === 2 ? this.balance() : 0);
    }
    if (balancing === 1) totals.moved += this.balance();
    const blocksPerRank = this.mesh.blocksPerRank(this.network.size);
    this.checkCapacity(timestep, Math.max(...blocksPerRank));
    this.clock.time('refinement', () => this.connect());
    return { timestep, blocks: this.mesh.blocks.length, ...totals, blocksPerRank };
  }

  private needsDetail(block: Block): boolean {
    const [low, high] = [this.mesh.point(block, 0), this.mesh.point(block, 1)];
    return this.settings.uniform || this.objects.some((object) => meets(object, low, high));
  }

  private balance(): number {
    const { mesh, network, settings } = this;
    if (imbalanceOf(mesh, network.size) <= settings.imbalance) return 0;
    return this.clock.time('balancing', () =>
      moveBlocks(network, mesh, this.layout, PARTITIONERS[settings.partitioner](mesh, network.size)),
    );
  }

  private checkCapacity(timestep: number, fullest: number): void {
    const { maxBlocks } = this.settings;
    if (maxBlocks && fullest > maxBlocks) {
      throw new RangeError(`time step ${timestep} needs ${fullest} blocks on a rank, over --max_blocks ${maxBlocks}`);
    }
  }

  private connect(): void {
    const rounds = this.settings.stencil === 7 ? [[0, 1, 2]] : [[0], [1], [2]];
    this.mine = this.mesh.ownedBy(this.network.rank);
    this.exchanges = rounds.map((axes) => new GhostExchange(this.network, this.mesh, this.layout, this.faces, axes));
  }

  /** Each variable's sum over the whole mesh. */
  private sums(): Float64Array {
    const sums = new Float64Array(this.layout.variables);
    const ofBlock = sums.slice();
    for (const block of this.mine) {
      // Summing each block by itself keeps the rounding error small.
      this.layout.addSums(cellsOf(block), ofBlock.fill(0));
      addTo(ofBlock, 0, sums, 0, sums.length);
    }
    return sums.map((local) => this.network.allreduce('checksums', Float64Array.of(local), 'sum')[0]);
  }
}

/** Values that depend only on the block's place, the variable and the cell. */
function initialCells(layout: Layout, index: number): Float64Array {
  const cells = layout.allocate();
  for (let variable = 0; variable < layout.variables; variable++) {
    const { start, step } = layout.placeOf(variable);
    for (const cell of layout.interior)
      cells[start + cell * step] = mix(index, variable * layout.volume + cell) / 2 ** 32;
  }
  return cells;
}
